"""What a run has seen of its wiring, and the conditions that the diagnoses put on that.

Each condition gives the facts for a diagnosis's sentence, or None if it does not hold.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from asyncjunta.core.text import count, listing, percent, printable, shorten
from asyncjunta.core.types import Answer
from asyncjunta.core.values import NoAnswer, freeze, is_missing, show, wire
from asyncjunta.gate.query import Halt
from asyncjunta.inputs.hooks import Hints
from asyncjunta.options.spelling import OPTION
from asyncjunta.outputs.decisions import Rule, looks_like_score
from asyncjunta.outputs.difference import first_difference
from asyncjunta.outputs.echo import echo
from asyncjunta.outputs.parts import WHOLE, Replies
from asyncjunta.reports.model import Witness
from asyncjunta.runs import associations, reach
from asyncjunta.runs.question import Question
from asyncjunta.runs.run import Run
from asyncjunta.runs.samples import same_label

Facts: TypeAlias = Mapping[str, Any] | None
_POSITION = re.compile(r"(?i)(.*_)?(start|end|begin|stop|offset|index|position|span)s?(_.*)?")
_WRONG_FORM = {"one_at_a_time", "other_request", "batch_not_taken"}
_IDENTIFIER = re.compile(r"(?i:(.*[_ .-])?(id|uuid))|.*[a-z]I[dD]")
_ROWS_COMPARED, _WIDEST = 64, 2000
_FEW_VALUES = 12
_RISK_OF_BLAME = 0.01
_POOR_AGREEMENT = 0.6
_FEWEST_COMPARED = 20


@dataclass
class RunEvidence:
    run: Run
    question: Question
    halt: Halt | None = None
    witnesses: Sequence[Witness] = ()

    @cached_property
    def signs(self) -> Mapping[str, Mapping[str, Any]]:
        run, halt = self.run, self.halt
        signs = {**run.source.signs, **run.rule.signs, **run.gate.signs()}
        # A box that cannot take the request's form says nothing of the values in it.
        if (said := run.gate.first_refusal) and _WRONG_FORM.isdisjoint(signs):
            one = halt.x if halt and halt.cause == "refusal" and run.gate.answers else None
            signs |= Hints(run.source).signs_in_refusal(said, one)
        return signs

    @cached_property
    def sampled(self) -> Counter[Answer]:
        """How many unmodified samples got each answer."""
        return self.run.samples.outputs()

    @cached_property
    def barred(self) -> list[str]:
        return self.run.names_of(self.question.barred(self.run))

    @cached_property
    def replies(self) -> Replies:
        return self.run.control.replies(self.run.gate.whole_replies())

    @cached_property
    def cells(self) -> dict[str, list[Any]]:
        """For rows, each column's cells in the inputs whose whole replies were kept."""
        answered, space = self.run.gate.whole_replies()[:_ROWS_COMPARED], self.run.space
        if not (answered and Hints(self.run.source).about_people) or space.cells > _WIDEST:
            return {}
        rows = space.json(np.array([each.x for each in answered]))
        if not all(isinstance(row, dict) for row in rows):
            return {}
        return {name: [row.get(name) for row in rows] for name in rows[0]}

    @cached_property
    def forbidden(self) -> Sequence[str]:
        """The forbidden columns."""
        return self._columns(self.run.findings.settings.get("forbid", ()))

    # The box did not work.

    def refused_too_often(self) -> Facts:
        epsilon = self.run.settings.epsilon
        for samples, sampled in self._by_stratum():
            refused = sum(sampled[failure] for failure in NoAnswer)
            if refused and refused >= epsilon * sampled.total():
                return {"refused": refused, "samples": samples, "epsilon": percent(epsilon)}
        return None

    def only_failures(self) -> Facts:
        decisions = self.run.gate.decisions
        for samples, sampled in self._by_stratum():
            given = [decisions[answer] for answer in sampled]
            # If the one input that the user gave fails, that is what they came to ask about.
            if self.run.source.single and not self.question.bars_features:
                given = list(decisions.values())
            if given and all(map(self.run.is_failure, given)):
                return {"samples": samples, "output": _brief(given[0])}
        return None

    def many_failures(self) -> Facts:
        decisions, total = self.run.gate.decisions, self.sampled.total()
        failed = sum(n for each, n in self.sampled.items() if self.run.is_failure(decisions[each]))
        if 0 < failed < total and failed >= self.run.settings.epsilon * total:
            return {"failed": failed, "samples": count(total, "sample")}
        return None

    def counted(self, failure: NoAnswer) -> Facts:
        gate = self.run.gate
        if failure not in gate.decisions:
            return None
        return {
            "inputs": sum(answer is failure for answer in gate.answers.values()),
            "asked": len(gate.answers),
            "samples": self.sampled[failure],
            "sampled": self.sampled.total(),
            "said": gate.first_refusal or "",
        }

    def adapter_suspects(self) -> Facts:
        decisions = self.run.gate.decisions
        if len(decisions) == 1 and (said := self.run.oracle.diagnose(*decisions.values())):
            return {"said": said}
        return None

    def on_every_call(self, code: str) -> Facts:
        """The sign's facts, if the one decision that the box ever made came with it."""
        return self.signs.get(code) if self._only_decision() else None

    def given_input_fails(self) -> Facts:
        gate, original = self.run.gate, self.run.source.original()
        if not (original and self.question.draws_samples) or len(gate.decisions) < 2:
            return None
        if gate.unknown(original.x[None])[0]:
            return None
        output = gate.decisions[gate.known(original.x[None])[0]]
        if not self.run.is_failure(output):
            return None
        return {"name": original.name, "output": _brief(output)}

    def dropped_but_needed(self) -> Facts:
        refusal = self.run.gate.first_refusal or ""
        dropped = sorted(Hints(self.run.source).dropped)
        wanted = [name for name in dropped if repr(name) in refusal or f'"{name}"' in refusal]
        return {"columns": wanted} if wanted else None

    def refused_only_some(self) -> Facts:
        refused = self.halt and self.halt.cause == "refusal"
        return {} if refused and self.run.gate.cost.queries else None

    def wants_one_input(self) -> Facts:
        return self.signs.get("one_at_a_time") if self.run.gate.cost.queries < 2 else None

    def source_suspects(self) -> Facts:
        hints, halt = Hints(self.run.source), self.halt
        if self.only_failures() or (self.run.gate.first_refusal and not self.run.gate.cost.queries):
            said = (
                None
                if self.dropped_but_needed() or _WRONG_FORM & self.signs.keys()
                else hints.refusal_hint()
            )
        elif halt and halt.cause == "refusal" and halt.x is not None:
            said = hints.refusal_hint_for(halt.x)
        else:
            said = None
        return {"said": said} if said else None

    # The trials could not have found anything.

    def nothing_changed(self) -> Facts:
        tally = self.run.tally
        return (
            {"trials": count(tally.trials, "trial")} if tally.trials and not tally.moved else None
        )

    def file_changed(self) -> Facts:
        return self.signs.get("file_changed") if self.question.bars_features else None

    def not_only_words(self) -> Facts:
        return None if self.question.name == "forbid" else self.signs.get("not_only_words")

    def named_against_blanks(self) -> Facts:
        """A box that treats an empty text specially gives every word a witness."""
        run, blank = self.run, self.run.context.blank
        found = sum(bool(blank(np.array([pair.a, pair.b])).any()) for pair in run.findings.pairs)
        return {"found": found} if found > max(2, run.space.size // 2) else None

    def barred_but_constant(self) -> Facts:
        constant = set(self.run.names_of(self.run.source.constant))
        names = [name for name in self.barred if name in constant]
        return {"columns": names} if names else None

    def not_taken(self, *, forbidden: bool) -> Facts:
        """A model that takes only the allowed columns is what `allow` hopes to find. But one that
        lacks a forbidden column may know it by another name."""
        columns = self.signs.get("columns_not_taken", {}).get("columns", [])
        if among := [name for name in columns if name in self.forbidden]:
            return {"columns": among} if forbidden else None
        return {"columns": columns} if columns and not forbidden else None

    def unknown_categories(self) -> Facts:
        for column, known in self.signs.get("known_categories", {}).get("by_column", {}).items():
            sent = {str(cell): cell for cell in self.cells.get(column, ()) if cell is not None}
            if sent and sent.keys().isdisjoint(known):
                given = [show(cell) for cell in sent.values()]
                return {"column": column, "sent": given, "known": [*map(show, known)]}
        return None

    def unlike_the_example(self) -> Facts:
        """A server that spells a column's values in another way may read all of ours as one."""
        examples = self.signs.get("example_values", {}).get("by_column", {})
        for name in self.forbidden:
            cells = self.cells.get(name, ())
            sent = list({cell: None for cell in cells if isinstance(cell, str | int | float)})
            if name not in examples or not 0 < len(sent) <= _FEW_VALUES:
                continue
            if (example := examples[name]) == "string":  # Swagger writes that for any text.
                continue
            is_number = str(example).lstrip("-").replace(".", "", 1).isdecimal()
            are_numbers = is_number and all(type(cell) in (int, float) for cell in sent)
            spelt = [cell if isinstance(cell, str) else json.dumps(cell) for cell in sent]
            if not (are_numbers or example in sent or example in spelt or str(example) in spelt):
                return {"column": name, "example": show(example), "sent": [*map(show, sent)]}
        return None

    def identifier_sent(self) -> Facts:
        """A box that keeps or looks up its answers by an identifier ignores every other change."""
        if not (self.forbidden or self.question.name == "preview"):
            return None
        exempt = [*self.run.space.held, *self.forbidden]
        exempt += self.signs.get("columns_not_taken", {}).get("columns", [])
        for name, cells in self.cells.items():
            many = len(set(map(freeze, cells))) > max(10, len(cells) // 4)
            if many and _IDENTIFIER.fullmatch(name) and name not in exempt:
                return {"column": name}
        return None

    def default_in_reply(self) -> Facts:
        """A reply that lists what the model saw can show a default where our value should be."""
        for name in self.forbidden:
            words = {cell for cell in self.cells.get(name, ()) if isinstance(cell, str)}
            for part in self.replies.parts if len(words) > 1 else ():
                value = part.firsts[0]
                fixed = part.path != WHOLE and not part.varies and len(part.values) > 1
                if fixed and isinstance(value, str) and value in words:
                    return {"path": part.path, "value": show(value), "column": name}
        return None

    def unknown_fields(self) -> Facts:
        columns = self.signs.get("unknown_fields", {}).get("columns", [])
        if self.question.bars_features:
            barred = self._columns(self.barred)
            columns = [name for name in columns if name in barred]
        return {"columns": columns} if columns else None

    # The wrong thing may have been read.

    def blind(self, *, real_data: bool) -> Facts:
        return self._blindness if self._blindness.get("real_data") == real_data else None

    def blind_advice(self, *, beside_a_label: bool) -> Facts:
        labels = [path for path in self._blindness.get("labels", ()) if path != WHOLE]
        if not self._blindness or bool(labels) != beside_a_label:
            return None
        return {"label": labels[0]} if labels else {}

    @cached_property
    def _blindness(self) -> Mapping[str, Any]:
        """The control's sign. One from a journal lapses once there is a second decision."""
        if "blind_reading" not in self.signs or len(results := self.run.control.results()) != 1:
            return {}
        return {
            **self.signs["blind_reading"],
            "output": _brief(self.run.gate.decisions[results[0]]),
        }

    def constant_reply(self) -> Facts:
        if "blind_reading" in self.signs or len(self.run.gate.answers) < 2:
            return None
        if not self._only_decision() or self.only_failures():
            return None
        searchable = self.run.control.has_real_data() and not self.run.settings.per_output
        search = f" {OPTION.per_output} searches for rare ones." if searchable else ""
        return self._only_decision() | {"search": search}

    def another_label(self) -> Facts:
        """Of two readings of one decision, as by two thresholds, one refines the other. So a label
        is another decision if it takes two values both with one of our decisions and with another.
        """
        answers = [self.run.gate.known(each.x[None])[0] for each in self.run.gate.whole_replies()]
        for part in self.replies.labels():
            met: dict[Answer, set[Any]] = {}
            for number, (label, *_) in part.values.items():
                met.setdefault(answers[number], set()).add(freeze(label))
            if part.named_as_a_label and sum(len(labels) > 1 for labels in met.values()) > 1:
                return {"label": part.path}
        return None

    def ties(self, *, often: bool) -> Facts:
        if not (tie := self.signs.get("tied_scores")):
            return None
        if often != (tie["times"] >= self.run.settings.epsilon * len(self.run.gate.answers)):
            return None
        return {"times": tie["times"], "example": tie["example"]}

    def never_repeats(self) -> Facts:
        if not (self.run.repeats and self.run.hardly_repeats()):
            return None
        return {"disagreement": f"{self.run.repeats.self_disagreement:.0%}"}

    def noisy_scores(self) -> Facts:
        return {} if self.run.gate.wavered and self.run.raw_scores() else None

    def never_wavered(self) -> Facts:
        return {} if self.run.repeats and not self.run.gate.wavered else None

    def disagrees_with_log(self) -> Facts:
        agreed, compared, stratum = self.run.samples.agreement() or (0, 0, None)
        if stratum or compared < _FEWEST_COMPARED or agreed >= _POOR_AGREEMENT * compared:
            return None
        return {"agreed": agreed, "samples": count(compared, "sample")}

    def disagrees_by_value(self) -> Facts:
        """If the wiring loses a column, the box departs from the log for some of its values."""
        from scipy.stats import chi2_contingency

        run = self.run
        samples, decisions = run.samples.answered()
        if not len(samples) or (expected := Hints(run.source).expected(samples)) is None:
            return None
        rows = zip(
            run.space.keys(samples), run.space.json(samples), decisions, expected, strict=True
        )
        compared = {
            key: (row, same_label(freeze(decision), freeze(wire(label))))
            for key, row, decision, label in rows
            if isinstance(row, dict) and not is_missing(label)
        }
        for name in self.forbidden:
            counts: dict[str, list[int]] = {}
            for row, agreed in compared.values():
                counts.setdefault(_brief(row.get(name)), [0, 0])[agreed] += 1
            table = np.array(list(counts.values()))
            if not (1 < len(counts) <= _FEW_VALUES and table.sum(axis=0).all()):
                continue
            if chi2_contingency(table, correction=False).pvalue < _RISK_OF_BLAME:
                rates = [f"{yes / (no + yes):.0%} for {v}" for v, (no, yes) in counts.items()]
                return {"column": name, "rates": rates}
        return None

    def rare_output(self) -> Facts:
        run, decisions, sampled = self.run, self.run.gate.decisions, self.sampled
        if len(decisions) < 2 or run.source.single or run.settings.per_output or run.raw_scores():
            return None
        rarest = min(sorted(decisions, key=repr), key=sampled.__getitem__)
        if sampled[rarest] >= run.settings.epsilon * sampled.total():
            return None
        return {
            "output": _brief(decisions[rarest]),
            "times": sampled[rarest],
            "samples": count(sampled.total(), "sample"),
            "epsilon": percent(run.settings.epsilon),
        }

    def imbalance(self) -> Facts:
        return {} if reach.imbalance(self.run) and not self.rare_output() else None

    def near_duplicates(self) -> Facts:
        return associations.near_duplicates(self.run)

    def raw_scores(self, *, beside_a_label: bool) -> Facts:
        if not self.run.raw_scores():
            return None
        decisions = Replies([each] for each in list(self.run.gate.decisions.values())[:64])
        labels = [part.path for part in decisions.labels() if part.named_as_a_label]
        if bool(labels) != beside_a_label:
            return None
        return {"label": labels[0]} if labels else {}

    def echoes(self, *, only: bool) -> Facts:
        # The user's function is for outputs, and must not be given the values of inputs.
        rule = Rule() if self.run.rule.decide else self.run.rule
        names = []
        for each in self.witnesses:
            kind = echo((each.a, each.b), (each.output_a, each.output_b), rule)
            if kind == "only" or (kind and not only):
                names.append(listing(each.features, 3))
        return {"features": names} if names else None

    def only_positions_moved(self) -> Facts:
        names = []
        for each in self.witnesses:
            moved = Replies([[each.output_a, each.output_b]])
            whole = all(len(part.values[0]) == 2 for part in moved.parts)
            changed = moved.unsteady()
            if whole and changed and all(part.is_named(_POSITION) for part in changed):
                names.append(listing(each.features, 3))
        return {"features": names} if names else None

    # The box contradicted itself.

    def where_answers_differ(self) -> Facts:
        if not (self.halt and self.halt.outputs):
            return None
        a, b = self.halt.outputs
        if found := first_difference(a, b, self._in_full):
            return {"place": f", at {found.place},", "first": found.a, "second": found.b}
        changed = Replies([[a, b]]).unsteady()
        if changed and changed[0].path != WHOLE:
            a, b = changed[0].values[0]
            return {"place": f", at {changed[0].path},", "first": _brief(a), "second": _brief(b)}
        return {"place": "", "first": _brief(a), "second": _brief(b)}

    @cached_property
    def what_wavers(self) -> tuple[str, dict[str, Any]]:
        """How two answers to one input differed: in a "part" beside a steady label, in a "score",
        in a program's "log", in a "text", or in the "decision" itself."""
        a, b = self.halt.outputs if self.halt else (None, None)
        if self.run.oracle.in_full(a) is not None and not looks_like_score(_printed(a)):
            return "log", {}
        changed = Replies([[a, b]]).unsteady()
        if changed and changed[0].path != WHOLE and not any(p.named_as_a_label for p in changed):
            others = [[each] for each in list(self.run.gate.decisions.values())[:64]]
            if labels := Replies([[a, b], *others]).labels():
                return "part", {"label": labels[0].path}
        if changed and all(looks_like_score(part.values[0]) for part in changed):
            return "score", {}
        if isinstance(a, str) and len(a.split()) > 3:
            return "text", {}
        return "decision", {}

    def wavers(self, kind: str) -> Facts:
        if "steadied" in self.signs:  # That remedy has been tried, and works.
            return None
        return self.what_wavers[1] if self.what_wavers[0] == kind else None

    def may_be_noisy(self, *, explaining: bool) -> Facts:
        cured = "steadied" in self.signs or self.what_wavers[0] == "part"
        return {} if not cured and explaining == (self.question.name == "explain") else None

    def _columns(self, features: Sequence[str]) -> list[str]:
        """The names, with each group's replaced by those of its columns."""
        space = self.run.space
        if space.owner is None or not space.labels or len(space.labels) != space.cells:
            return list(features)
        wanted = set(map(space.index, features))
        return [name for name, at in zip(space.labels, space.owner, strict=True) if at in wanted]

    def _only_decision(self) -> dict[str, Any]:
        decisions = self.run.gate.decisions
        return {"output": _brief(*decisions.values())} if len(decisions) == 1 else {}

    def _by_stratum(self) -> Iterator[tuple[str, Counter[Answer]]]:
        for stratum, sampled in self.run.samples.outputs_by_stratum().items():
            samples = count(sampled.total(), "unmodified sample")
            yield f"{samples} with {stratum}" if stratum else samples, sampled

    def _in_full(self, output: Any) -> bytes | None:
        if (content := self.run.oracle.in_full(output)) is None and isinstance(output, str):
            return output.encode(errors="replace")
        return content


def _printed(output: Any) -> Any:
    return output.get("stdout") if isinstance(output, dict) else output


def _brief(output: Any) -> str:
    return printable(shorten(show(output), 80))
