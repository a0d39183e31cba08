"""What every question offers."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, ClassVar

from asyncjunta.core.options import Options
from asyncjunta.core.spelling import OPTION
from asyncjunta.errors import UsageError
from asyncjunta.questions.findings import Conclusion
from asyncjunta.questions.run import Run
from asyncjunta.reports.model import ReportData, Verdict
from asyncjunta.testers.base import Pair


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

    async def prepare(self, run: Run) -> None:
        """Check the question against the inputs, and then set up the strata, which can cost."""
        run.context = await run.context_over(run.source)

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

    def advice(self, run: Run, verdict: Verdict) -> Iterator[str]:
        """A pointer to another question, where that would be of more use than this answer."""
        return iter(())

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
