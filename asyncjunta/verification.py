"""`verify`: check that a report's witnesses prove what it says, and replay them."""

import math
import os
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice
from typing import Any, Literal, Unpack

import anyio
import numpy as np

from asyncjunta.core.calling import blocking
from asyncjunta.core.log import logged_run
from asyncjunta.core.progress import charged_to
from asyncjunta.core.text import count, listing, shorten
from asyncjunta.core.types import Answer
from asyncjunta.core.values import freeze, show
from asyncjunta.errors import UsageError
from asyncjunta.gate.cost import Cost
from asyncjunta.gate.gate import Gate
from asyncjunta.gate.query import Halt
from asyncjunta.inputs.hooks import ProgramForms, Storage
from asyncjunta.inputs.space import Space
from asyncjunta.options.settings import LimitKeywords, Limits, Settings
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Oracle
from asyncjunta.outputs.decisions import Rule
from asyncjunta.questions.catalogue import QUESTIONS
from asyncjunta.questions.explain import Explain, flaw_in_explanation
from asyncjunta.reports.model import Evidence, ReportData, Witness
from asyncjunta.reports.report import Report
from asyncjunta.runs.execute import require_oracle
from asyncjunta.runs.limits import capped_width, default_width, limited
from asyncjunta.testers.noise.repeats import Repeats, SignTest


def flaw(report: ReportData) -> str | None:
    """Why the witnesses would not prove the report even if they replayed."""
    space = report.space
    covered: set[int] = set()
    for witness in report.witnesses:
        features = [space.index(name) for name in witness.features]
        if witness.output_a == witness.output_b:
            return f"{_called(witness)} has the same output twice"
        pairs = [(witness.a, witness.b), *witness.pooled_with]
        if not (features and all(Storage(space).differ_only_in(a, b, features) for a, b in pairs)):
            return f"the inputs of {_called(witness)} also differ elsewhere"
        if not covered.isdisjoint(features):
            return f"{_called(witness)} shares a feature with another"
        covered.update(features)
    singles = {w.features[0] for w in report.witnesses if len(w.features) == 1}
    if unproved := [name for name in report.features if name not in singles]:
        return f"no witness is given for {listing(unproved)}"
    if report.question == Explain.name and report.verdict == "accept":
        return flaw_in_explanation(report)
    if report.verdict != "reject" or rejected_statistically(report):
        return None
    blocks = [set(map(space.index, witness.features)) for witness in report.witnesses]
    question = QUESTIONS.get(report.question)
    if question and question.is_rejected_by(report, blocks):
        return None
    return "its witnesses do not add up to a rejection"


def rejected_statistically(report: ReportData) -> bool:
    question = QUESTIONS.get(report.question)
    return question is not None and question.rejected_statistically(report)


def _called(witness: Witness) -> str:
    return f"the witness for {listing(witness.features, 3) or 'no feature'}"


_FIRST_WAVE = 6
_RISK_OF_A_WRONG_FAILURE = 1e-4
_SHRINKAGE = 4
"""A witness fails once its gap is shown to be below its recorded gap divided by this. The recorded
one is somewhat too large, since the test stopped when it looked its best."""
_PATIENCE = 40
"""A retest gives up after this many times the recorded repeats."""
_DETERMINISTIC = Evidence(repeats=25, count_a=25, count_b=0, risk=0)


@dataclass(frozen=True)
class Retest:
    shown: bool | None
    """Whether the difference is still there, or None if the repeats ran out first."""
    commonest: tuple[Answer, Answer]
    evidence: Evidence


async def retest(witness: Witness, space: Space, gate: Gate, repeats: Repeats) -> Retest:
    recorded = witness.evidence or _DETERMINISTIC
    least_gap = (recorded.count_a - recorded.count_b) / max(1, recorded.repeats) / _SHRINKAGE
    pairs = [(witness.a, witness.b), *witness.pooled_with]
    in_turn = cycle([(space.code(a), space.code(b)) for a, b in pairs])
    test = SignTest(freeze(witness.output_a), repeats.next_risk())
    on_a: Counter[Answer] = Counter()
    on_b: Counter[Answer] = Counter()
    shown = None
    while shown is None and test.gap.trials <= _PATIENCE * max(1, recorded.repeats):
        wave = max(1, min(gate.free_slots() // 2, max(_FIRST_WAVE, test.gap.trials // 8)))
        a, b = (np.array(side) for side in zip(*islice(in_turn, wave), strict=True))
        for answer_a, answer_b in await repeats.ask_pairs(a, b):
            test.add(answer_a, answer_b)
            on_a[answer_a] += 1
            on_b[answer_b] += 1
        if test.shown:
            shown = True
        elif test.gap.below(least_gap, _RISK_OF_A_WRONG_FAILURE):
            shown = False
    commonest = on_a.most_common(1)[0][0], on_b.most_common(1)[0][0]
    return Retest(shown, commonest, Evidence(*test.counts))


_CHECKS_OF_A_MISMATCH = 3


@dataclass(frozen=True)
class Replayed:
    """What the box answers now to a witness's two inputs."""

    features: list[str]
    output_a: Any
    output_b: Any
    replays: bool
    evidence: Evidence | None = None
    """For a noisy box, the new counts. The outputs are then the commonest."""


@dataclass(frozen=True)
class Verification:
    """The outcome of `verify`. It is true only if the verdict is 'verified'."""

    verdict: Literal["verified", "failed", "inconclusive"]
    reason: str
    witnesses: list[Replayed]
    cost: Cost

    def __bool__(self) -> bool:
        return self.verdict == "verified"


async def verify(
    oracle: Oracle,
    report: Report | str | os.PathLike[str],
    *,
    decide: Callable[[Any], Any] | None = None,
    noisy: bool = False,
    **options: Unpack[LimitKeywords],
) -> Verification:
    """Check that a report's witnesses prove what it says, and that the box still gives their
    outputs. It costs two queries a witness. An acceptance's bound is not tested again, and a
    statistical rejection has nothing to replay, so it is at best inconclusive. For a report of
    `explain`, it also asks the original input, and checks that the small one has its output.

    Scores become decisions by the report's rule. Only a `decide` function must be given again.
    With `noisy`, or if the report was made so, each witness's statistical test is repeated.
    """
    require_oracle(oracle)
    if not isinstance(report, Report):
        report = Report.load(report)
    settings = _settings(report, decide, noisy, options)
    space = report.space
    oracle.accepts(space)
    rule = Rule.of(settings)
    rule.follow(output for _, output in _recorded(report))
    gate = Gate(oracle, space, settings, capped_width(default_width(oracle), space), rule=rule)
    if oracle.finds_decision:
        gate.read_from_now_on(report.settings.get("output") or report.box.get("output"))
    if problem := flaw(report):
        return Verification(
            "failed", f"The report does not hold together: {problem}.", [], gate.cost
        )

    passed: Literal["verified", "inconclusive"] = "verified"
    untested = ""
    if rejected_statistically(report):
        # Any report can be edited into such a rejection, so none is ever called verified.
        passed = "inconclusive"
        untested = (
            " The rejection itself is statistical and not a proof, so it has nothing to replay. "
            "To test it again, repeat its run with another seed."
        )
    elif report and not report.explanation:
        untested = " To test an acceptance's bound again, repeat its run."
    elif report.rate and report.settings.get("k"):
        untested = (
            " They show that the box uses more features than the limit. That does not prove the "
            "rejection: its rate was measured for the best features found, and another choice may "
            "be enough."
        )
    elif report.rate:
        untested = " The rate is statistical, and was not measured again."
    if not _recorded(report):
        reason = f"The report has no witness, so the box was not asked.{untested}"
        return Verification(passed, reason, [], gate.cost)

    replayed: list[Replayed] = []
    work = partial(_retest if settings.noisy else _replay, report, gate, replayed)
    end = anyio.current_time() + (settings.deadline or math.inf)
    with logged_run("verify"), charged_to("verification"):
        halt = await limited(work, oracle, settings, gate, end)
    if halt:
        return Verification("inconclusive", str(halt), replayed, gate.cost)
    whole = replayed.pop() if report.explanation else None
    if ProgramForms(space).own_values and not all(e.replays for e in [*replayed, whole] if e):
        reason = (
            "The box now gives other outputs. But the witnesses start from the environment in "
            "which the run was made, and the report holds none of its values. Verify it there."
        )
        return Verification("inconclusive", reason, replayed, gate.cost)
    if whole and report.explanation:
        if not whole.replays:
            now = (shorten(show(each), 80) for each in (whole.output_a, whole.output_b))
            reason = "The original input now gets {}, and the small input {}.".format(*now)
            reason += f" The report has {shorten(show(report.explanation.output), 80)} for both."
            return Verification("failed", reason, replayed, gate.cost)
        untested = " The small input has the original's output."
        if not replayed:
            return Verification(passed, f"The report has no witness.{untested}", [], gate.cost)
    total = count(len(replayed), "witness", "witnesses")
    if failed := [each for each in replayed if not each.replays]:
        why = "that difference is gone" if settings.noisy else "the box now gives other outputs"
        reason = f"{len(failed):,} of {total} did not replay: {why}."
        return Verification("failed", reason, replayed, gate.cost)
    how = (
        "with new evidence at the same level"
        if settings.noisy
        else "with the outputs in the report"
    )
    reason = f"{len(replayed):,} of {total} replayed, {how}.{untested}"
    return Verification(passed, reason, replayed, gate.cost)


def _recorded(report: Report) -> list[tuple[Any, Any]]:
    """Each input to replay, with its output. They come in twos: the sides of each witness, and
    then an explanation's original and small input."""
    inputs = [each for w in report.witnesses for each in ((w.a, w.output_a), (w.b, w.output_b))]
    if found := report.explanation:
        inputs += [(found.original, found.output), (found.small, found.output)]
    return inputs


async def _replay(report: Report, gate: Gate, replayed: list[Replayed]) -> None:
    """Results go into `replayed` as they come, since the work can be stopped at any await."""
    sides = np.array([report.space.code(x) for x, _ in _recorded(report)])
    recorded = [output for _, output in _recorded(report)]
    for x, output in zip(sides, recorded, strict=True):
        gate.once_answered(x, output)
    outputs = [gate.decisions[answer] for answer in await gate.ask(sides)]
    names = [witness.features for witness in report.witnesses]
    names += [[]] if report.explanation else []
    for at, features in enumerate(names):
        both = slice(2 * at, 2 * at + 2)
        a, b = outputs[both]
        replayed.append(Replayed(features, a, b, outputs[both] == recorded[both]))
    # A box that changes its mind cannot refute a witness.
    mismatched = sides[np.repeat([not each.replays for each in replayed], 2)]
    for _ in range(_CHECKS_OF_A_MISMATCH):
        await gate.ask_again(mismatched, "confirmation", None)


async def _retest(report: Report, gate: Gate, replayed: list[Replayed]) -> None:
    repeats = Repeats(report.space, gate.ask_afresh, np.random.default_rng(), gate.free_slots)
    for witness in report.witnesses:
        gate.once_answered(report.space.code(witness.a), witness.output_a)
        result = await retest(witness, report.space, gate, repeats)
        if result.shown is None:
            raise Halt(
                "too_close",
                f"After {result.evidence.repeats:,} repeats, the difference that "
                f"{listing(witness.features, 3)} makes was neither shown again nor ruled out.",
            )
        a, b = (gate.decisions[answer] for answer in result.commonest)
        replayed.append(Replayed(witness.features, a, b, result.shown, result.evidence))


def _settings(report: Report, decide: Any, noisy: Any, options: Mapping[str, Any]) -> Settings:
    """The limits that the caller gives, and the report's own way of reading outputs."""
    limits = [option.name for option in Limits.declared()]
    for name in Settings(**options).given:
        if name not in limits:
            raise UsageError(
                f"verify does not take {OPTION[name]}. It replays the report's witnesses as they "
                "were found, with the report's own settings."
            )
    stored = report.settings
    if "decide" in stored and not decide:
        raise UsageError(
            f"The report's outputs came from {stored['decide']!r}. Give {OPTION.decide}."
        )
    names = ("threshold", "decimals", "argmax", "count_refusals")
    recorded = {name: stored.get(name) for name in names}
    noisy = Settings(noisy=noisy).noisy or stored.get("noisy")
    if noisy and report.explanation:
        raise UsageError(f"{OPTION.noisy} does not go with a report of explain.")
    return Settings(**{**options, **recorded, "decide": decide, "noisy": noisy})


verify_sync = blocking(verify)
