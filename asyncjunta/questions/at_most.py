"""Does the box depend on at most k features?"""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any

from asyncjunta.core.chance import trials_needed
from asyncjunta.core.text import count
from asyncjunta.errors import UsageError
from asyncjunta.options.questions import TESTERS, CheckOptions
from asyncjunta.options.spelling import OPTION
from asyncjunta.questions import blocks, claims
from asyncjunta.questions.rank import answer_with_best
from asyncjunta.reports.model import ReportData
from asyncjunta.runs.question import Question, refuse_others
from asyncjunta.runs.run import Conclusion, Run
from asyncjunta.testers.context import Pair
from asyncjunta.testers.junta import Bisection, bisect

_DELTA_OF_THE_PAPER = 1 / 3


class AtMost(Question):
    name = "at_most_k"

    def __init__(self, options: CheckOptions) -> None:
        self._options = options
        self._tester = TESTERS[options.tester]
        self._takes = ["tester", "k", *self._tester.takes]
        asked = f"{OPTION.k} and the {OPTION.tester} {options.tester}"
        refuse_others(options, {"tolerant", "flip_samples", *self._takes}, asked)

    def defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        for name in ("noisy", "per_output", "per"):
            if given.get(name) and self._options.tester != "bisect":
                raise UsageError(f"{OPTION[name]} works only with the {OPTION.tester} bisect.")
        if self._options.constants != "paper":
            return {}
        if "delta" in given:
            raise UsageError(
                f"The paper's {OPTION.constants} promise 2/3, so they take no {OPTION.delta}."
            )
        return {"delta": _DELTA_OF_THE_PAPER}

    def recorded(self) -> dict[str, Any]:
        return {name: getattr(self._options, name) for name in self._takes}

    def wording(self, settings: Mapping[str, Any]) -> str:
        nouns = settings["nouns"]
        return f"Does the {nouns.box} depend on at most {nouns.count(settings['k'])}?"

    async def prepare(self, run: Run) -> None:
        if self._options.flip_samples not in (0, CheckOptions.flip_samples.default):
            run.gate.notice("flip_samples_unused")
        await super().prepare(run)

    async def answer(self, run: Run) -> None:
        await _DRIVERS[self._options.tester](run, self._options)
        if self._options.k and self._options.tester == "bisect":
            run.gate.notice("any_use_counts", features=count(self._options.k, "feature"))

    def refuting(self, run: Run, pairs: Sequence[Pair]) -> Sequence[Pair]:
        k = self._options.given["k"]
        return pairs[: k + 1] if len(pairs) > k else ()

    def rejection(self, run: Run) -> Conclusion:
        return claims.too_many(run, self._options.given["k"])

    @classmethod
    def is_rejected_by(cls, report: ReportData, blocks: Sequence[set[int]]) -> bool:
        k = report.settings.get("k")
        return isinstance(k, int) and len(blocks) > k

    @classmethod
    def rejected_statistically(cls, report: ReportData) -> bool:
        tester = TESTERS.get(str(report.settings.get("tester")))
        claims_proof = report.guarantee.proved or report.guarantee.confidence == 1
        return report.verdict == "reject" and bool(tester and tester.two_sided) and not claims_proof


class TolerantAtMost(AtMost):
    tolerant = True

    def __init__(self, options: CheckOptions) -> None:
        if options.tester != "bisect":
            raise UsageError(f"{OPTION.tolerant} works only with the {OPTION.tester} bisect.")
        super().__init__(options)

    def recorded(self) -> dict[str, Any]:
        return super().recorded() | {"tolerant": True}

    def wording(self, settings: Mapping[str, Any]) -> str:
        verb = "Is" if settings["k"] == 1 else "Are"
        return f"{verb} {settings['nouns'].count(settings['k'])} enough for nearly all decisions?"

    async def answer(self, run: Run) -> None:
        await answer_with_best(run, self._options.given["k"])


async def _by_bisection(run: Run, options: CheckOptions) -> None:
    await name_features(run, options.k)


_DRIVERS: Mapping[str, Callable[[Run, CheckOptions], Awaitable[None]]] = {
    "bisect": _by_bisection,
    "zhang": blocks.by_zhang,
    "liu": blocks.by_liu,
    "bshouty": blocks.by_bshouty,
}
"""For each of `TESTERS`, what runs it and concludes the run."""


async def name_features(run: Run, k: int | None) -> None:
    """Conclude once the named features are enough, or there are more than `k` of them."""
    found = await bisection(run, k)
    if k is not None and len(found.pairs) > k:
        await run.conclude(claims.too_many(run, k))
    else:
        await run.conclude(claims.enough(run, len(found.pairs), found.exhaustive, k, "named"))


async def bisection(run: Run, k: int | None, given: Sequence[int] = ()) -> Bisection:
    epsilon, delta = run.settings.epsilon, run.settings.delta
    run.announce(expected=2 * trials_needed(epsilon, delta) * run.context.stratum_count)
    return await bisect(
        run.context, k=k, epsilon=epsilon, delta=delta, given=given, own=run.own_case
    )
