"""A run in progress: what joins a tester to the gate and the distribution."""

from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from numpy.random import Generator

from asyncjunta.core.log import log
from asyncjunta.core.progress import Progress, charged_to
from asyncjunta.core.types import Answer, Inputs
from asyncjunta.gate.gate import Gate
from asyncjunta.inputs.source import Source
from asyncjunta.options.settings import Settings
from asyncjunta.oracle import Oracle
from asyncjunta.reports.model import CurvePoint, Flip, Guarantee, Ranked, Rate, Verdict
from asyncjunta.runs.samples import Samples
from asyncjunta.runs.strata import Strata, in_turn
from asyncjunta.testers.base import Pair
from asyncjunta.testers.context import TesterContext
from asyncjunta.testers.noise import Repeats
from asyncjunta.testers.own_case import OwnCase


@dataclass(frozen=True)
class Conclusion:
    verdict: Verdict
    reason: str
    guarantee: Guarantee


@dataclass
class Findings:
    """It is kept up to date, since a run can end at any await."""

    pairs: Sequence[Pair] = ()
    conclusion: Conclusion | None = None
    flips: list[Flip] = field(default_factory=list)
    curve: list[CurvePoint] = field(default_factory=list)
    ranking: list[Ranked] = field(default_factory=list)
    """If there is one, the report lists its features and witnesses in this order."""
    rate: Rate | None = None
    rates: list[Rate] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    """The question's names, with lists, prefixes and ranges spelt out."""


@dataclass
class TrialTally:
    """How much the trials behind a claim really tried."""

    trials: int = 0
    moved: int = 0
    """Those whose two inputs were not the same."""
    distinct: set[bytes] = field(default_factory=set)
    """A key for each different trial among those."""

    def add(self, sample_keys: Iterable[bytes], changed_keys: Iterable[bytes]) -> None:
        for x, y in zip(sample_keys, changed_keys, strict=True):
            self.trials += 1
            if x != y:
                self.moved += 1
                self.distinct.add(x + y)


PROBES = 4
_RECONFIRMATIONS = 3
_RECONFIRMED_PAIRS = 6
"""Witnesses are asked again until this many pairs have been, even if there are few of them.
Otherwise a noisy box would have too few chances to contradict itself."""


class Run:
    """What a question's driver works with. `context` is the part of it that testers see."""

    def __init__(
        self,
        oracle: Oracle,
        source: Source,
        gate: Gate,
        settings: Settings,
        width: int,
        rng: Generator,
        sign_tests: Iterator[int] | None = None,
    ) -> None:
        self.oracle = oracle
        self.source = source
        self.space = source.space
        self.gate = gate
        self.settings = settings
        self.width = width
        self.findings = Findings()
        self.tally = TrialTally()
        """Of the trials since the witnesses last changed."""
        self.objection: Callable[[], Awaitable[Conclusion | None]] | None = None
        """Has the last word on an acceptance, and can return a rejection to replace it."""
        sampling, self._donating, tester_rng, self._shuffling, own_rng = rng.spawn(5)
        self.samples = Samples(source, gate, sampling)
        self.strata = Strata(source, self.samples, self.ask, gate.cache.outputs, settings)
        self.repeats = None
        if settings.noisy:
            self.repeats = Repeats(
                self.space, gate.ask_afresh, self._shuffling, gate.free_slots, sign_tests
            )
        self._probes_left = 0 if settings.noisy else PROBES
        self._progress = Progress("testing", 0, 0, 0, 0, 0)
        gate.on_answers = gate.patience.on_wait = self._report_progress
        self.context = TesterContext(
            self.space,
            self.ask,
            self.samples.take,
            lambda count: source.donors(count, self._donating),
            tester_rng,
            free_slots=gate.free_slots,
            unknown=gate.unknown,
            constant=source.constant,
            distances=source.distances,
            blank=source.blank,
            noise=self.repeats,
            on_pairs=self.keep_pairs,
            on_trials=lambda x, y: self.tally.add(self.space.keys(x), self.space.keys(y)),
            on_progress=lambda done, needed: self.announce(done=done, needed=needed),
        )
        self.own_case = OwnCase(
            self.context,
            source,
            own_rng,
            lambda answer: oracle.is_failure(gate.cache.outputs[answer]),
            deferred=gate.revision == 1,
        )

    async def context_over(self, source: Source, having: str = "") -> TesterContext:
        """The context, with samples from this source, in the strata that the settings ask for.
        If they are not all of the run's samples, `having` names the features that they have."""
        if self.settings.per_output:
            self.announce(stage="finding outputs")
        strata = await self.strata.of(source, having)
        self.announce(stage="testing")
        sample = (
            in_turn([*strata.values()]) if strata else partial(self.samples.take, source=source)
        )
        return replace(self.context, sample=sample, strata=strata)

    async def ask(self, inputs: Inputs) -> list[Answer]:
        """The first few inputs are asked twice, as a probe of whether the box is deterministic."""
        answers = await self.gate.ask(inputs)
        probes = inputs[: self._probes_left]
        self._probes_left -= len(probes)
        self.gate.queue_recheck(probes, "probe")
        return answers

    async def change(self, inputs: Inputs, feature: int, source: Source | None = None) -> Inputs:
        return await (source or self.source).change(inputs, feature, self._donating)

    def keep_pairs(self, pairs: Sequence[Pair]) -> None:
        """Take these as the witnesses so far, and have the new ones confirmed."""
        known = set(self.findings.pairs)
        for pair in pairs:
            if pair not in known:
                self.tally = TrialTally()
                self.gate.remember_witness(pair.a, pair.b)
                if not self.repeats:
                    self.gate.queue_recheck([pair.a, pair.b], "confirmation")
                log().info("witness found", features=len(pair.features))
        self.findings.pairs = list(pairs)

    def confirmed_pairs(self) -> list[Pair]:
        if self.repeats:
            return [pair for pair in self.findings.pairs if pair.counts]
        return [pair for pair in self.findings.pairs if self.gate.confirmed(pair.a, pair.b)]

    async def conclude(self, conclusion: Conclusion) -> None:
        """Record the verdict once everything that it rests on is confirmed."""
        if not self.gate.cache.answers:  # Even with nothing to ask, the box must be there.
            with charged_to("probe"):
                await self.ask(await self.samples.take(1))
        if conclusion.verdict == "accept" and self.objection:
            conclusion = await self.objection() or conclusion
        if conclusion.verdict == "accept" and (
            caution := await self.own_case.caution(self.samples.outputs())
        ):
            self.findings.warnings.append(caution)
        if conclusion.verdict == "reject" and self.findings.pairs and not self.repeats:
            await self._reconfirm()
        await self.confirm_all()
        if conclusion.verdict == "accept":
            await self.gate.make_up_requests()
        self.findings.conclusion = conclusion

    async def confirm_all(self) -> None:
        """Finish the checks that are due on the witnesses. This can send queries."""
        await self.gate.confirm_all(x for pair in self.findings.pairs for x in (pair.a, pair.b))

    async def _reconfirm(self) -> None:
        """Ask every witness again in batches of other sizes and orders, the last time alone."""
        self.announce(stage="confirming")
        sides = [x for pair in self.findings.pairs for x in (pair.a, pair.b)]
        rounds = max(_RECONFIRMATIONS, _RECONFIRMED_PAIRS // len(self.findings.pairs))
        for number in range(1, rounds + 1):
            order = self._shuffling.permutation(len(sides))
            size = 1 if number == rounds else -(-len(sides) // number)
            await self.gate.ask_again([sides[at] for at in order], "confirmation", size)

    def features_found(self) -> list[int]:
        """The features that have a witness of their own so far, in order."""
        singles = (pair for pair in self.findings.pairs if len(pair.features) == 1)
        return sorted(int(pair.features[0]) for pair in singles)

    def is_failure(self, decision: Any) -> bool:
        """Whether a decision stands for a failure of the box, and not for a result."""
        return self.oracle.is_failure(decision) or self.gate.rule.hides_failure(decision)

    def names_of(self, features: Iterable[int]) -> list[str]:
        return [self.space.name(feature) for feature in features]

    def announce(
        self, *, stage: str | None = None, done: int = 0, needed: int = 0, expected: int = 0
    ) -> None:
        now = self._progress
        if stage and stage != now.stage:
            log().info("stage began", stage=stage, queries=self.gate.cost.queries)
        expected = expected or now.expected_queries
        self._progress = Progress(stage or now.stage, 0, 0, done, needed, expected)
        self._report_progress()

    def _report_progress(self) -> None:
        if self.settings.progress:
            queries, found = self.gate.cost.queries, len(self.findings.pairs)
            now = replace(self._progress, queries=queries, found=found)
            self.settings.progress(replace(now, waiting=self.gate.patience.waiting))
