"""What every question offers to a run."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Input
from asyncjunta.errors import UsageError
from asyncjunta.gate.query import Halt
from asyncjunta.options.declarations import Options
from asyncjunta.options.spelling import OPTION
from asyncjunta.reports.model import ReportData
from asyncjunta.reports.report import Report
from asyncjunta.runs.run import Conclusion, Run
from asyncjunta.testers.context import Pair


class Question(ABC):
    """One thing to ask of a box: its options, its driver, its wording, and what proves it."""

    name: ClassVar[str]
    """What a report stores as its `question`."""
    title_of_acceptance: ClassVar[str] = "Accepted"
    """The word that heads a report whose verdict is 'accept'."""
    tolerant: ClassVar[bool] = False
    """Whether it bounds a rate, so that witnesses alone do not reject."""
    bars_features: ClassVar[bool] = False
    """Whether an acceptance clears the box of using something. That must never happen merely
    because the box did not work."""
    draws_samples: ClassVar[bool] = True
    """Whether it speaks of a distribution of inputs. One that speaks of a single input makes no
    trials, so the diagnoses of an acceptance do not apply to it."""

    names: Sequence[str] = ()
    """The features that the question is about, as the user named them."""

    def defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The shared settings for which this question has defaults of its own. `given` has those
        that the user chose, and any that do not go with the question are refused here."""
        return {}

    @abstractmethod
    def recorded(self) -> dict[str, Any]:
        """The question's own options, for the report's `settings`."""

    @abstractmethod
    def wording(self, settings: Mapping[str, Any]) -> str:
        """The question in a sentence, from the report's `settings`."""

    async def look(self, run: Run) -> None:
        """Find the decision in the box's replies, if the oracle leaves that to the run."""
        if run.oracle.finds_decision:
            self.barred(run)  # A misspelt name must not cost any query.
            run.announce(stage="finding the decision")
            await run.control.first_look(finds_decision=True)

    async def prepare(self, run: Run) -> None:
        """Check the question against the inputs, and then set up the strata, which can cost."""
        run.context = await run.context_over(run.source)

    async def choose_donor(self, run: Run) -> None:
        """Let a single text or picture replace a donor with which no trial could find anything."""
        if self.draws_samples:
            await run.own_case.begin(self.barred(run) if self.bars_features else None)

    @abstractmethod
    async def answer(self, run: Run) -> None:
        """Drive a tester, and give `run.conclude` the verdict with its claim."""

    def barred(self, run: Run) -> Sequence[int]:
        """The features of whose use an acceptance would clear the box."""
        return ()

    def refuting(self, run: Run, pairs: Sequence[Pair]) -> Sequence[Pair]:
        """Those of these pairs, on disjoint features, that reject with no more trials, if any."""
        return ()

    def rejection(self, run: Run) -> Conclusion:
        """The conclusion from pairs that `refuting` returned, once the run has kept them."""
        raise NotImplementedError

    def amend(self, run: Run, report: Report) -> Report:
        """The report with what only this question has, also if the run was stopped."""
        return report

    @classmethod
    def is_rejected_by(cls, report: ReportData, blocks: Sequence[set[int]]) -> bool:
        """Whether witnesses on these disjoint sets of features prove the report's rejection."""
        return False

    @classmethod
    def rejected_statistically(cls, report: ReportData) -> bool:
        """Whether the report is a rejection that claims only a confidence, and no proof."""
        return False


def refuse_others(options: Options, takes: Collection[str], asked: str) -> None:
    """Refuse an option that would have no effect. One that is off, zero or at its default asks
    for nothing, and so nothing is ignored."""
    for option in options.declared():
        value = options.given.get(option.name)
        if option.name not in takes and value and value != option.default:
            raise UsageError(f"{OPTION[option.name]} does not go with {asked}.")


async def objection(question: Question, run: Run) -> Conclusion | None:
    """A rejection, if the run's own witnesses and the journal's together make one.

    Such a witness may have been found for another question, or with another seed. An acceptance
    beside it would be true as a bound, but would hide what is known.
    """
    if not (earlier := run.earlier_witnesses()):
        return None
    if not (against := question.refuting(run, await _disjoint_pairs(run, earlier))):
        return None
    if run.repeats:
        raise Halt(
            "journal",
            "The trials were clean, but the journal holds evidence against this question from an "
            f"earlier run. Finish that run, or name a new {OPTION.journal}.",
        )
    run.keep_pairs(against)
    run.gate.notice("earlier_witness")
    return question.rejection(run)


async def _disjoint_pairs(run: Run, earlier: Sequence[tuple[Input, Input]]) -> list[Pair]:
    """Of the run's pairs and the earlier ones whose answers still differ, as many as fit together.
    The smallest go first, so that a large block does not hide the witnesses inside it."""
    candidates = [*run.findings.pairs]
    candidates += [Pair(run.space.differing(a, b), a, b, None, None) for a, b in earlier]
    pairs, taken = [], set[int]()
    for pair in sorted(candidates, key=lambda each: len(each.features)):
        if not taken.isdisjoint(pair.features.tolist()):
            continue
        if pair not in run.findings.pairs and not run.repeats:
            with charged_to("confirmation"):
                on_a, on_b = await run.ask(np.array([pair.a, pair.b]))
            if on_a == on_b:
                continue
            pair = replace(pair, answer_a=on_a, answer_b=on_b)
        pairs.append(pair)
        taken.update(pair.features.tolist())
    return pairs
