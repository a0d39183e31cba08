"""A run in progress: what joins a tester to the gate and the distribution."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from anyio.lowlevel import checkpoint
from numpy.random import Generator

from asyncjunta.core.log import log
from asyncjunta.core.progress import Progress
from asyncjunta.core.purpose import charged_to
from asyncjunta.core.settings import Settings
from asyncjunta.core.types import Answer, Inputs
from asyncjunta.gate.gate import Gate
from asyncjunta.inputs.source import Source
from asyncjunta.oracle import Oracle
from asyncjunta.reports.model import CurvePoint, Flip, Guarantee, Ranked, Rate, Verdict
from asyncjunta.testers.base import Pair, trials_needed
from asyncjunta.testers.context import TesterContext

PROBES = 4
_RECONFIRMATIONS = 3
_RECONFIRMED_PAIRS = 6
"""Witnesses are asked again until this many pairs have been, even if there are few of them.
Otherwise a noisy box would have too few chances to contradict itself."""


@dataclass(frozen=True)
class Conclusion:
    verdict: Verdict
    reason: str
    guarantee: Guarantee


@dataclass
class Findings:
    """What a report is made from. It is kept up to date, since a run can end at any await."""

    pairs: Sequence[Pair] = ()
    conclusion: Conclusion | None = None
    flips: list[Flip] = field(default_factory=list)
    curve: list[CurvePoint] = field(default_factory=list)
    ranking: list[Ranked] = field(default_factory=list)
    """If there is one, the report lists its features and witnesses in this order."""
    rate: Rate | None = None
    rates: list[Rate] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, list[str]] = field(default_factory=dict)
    """The question's names, with lists, prefixes and ranges spelt out."""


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
    ) -> None:
        self.oracle = oracle
        self.source = source
        self.space = source.space
        self.gate = gate
        self.settings = settings
        self.width = width
        self.findings = Findings()
        self._sampling, self._donating, tester_rng, self._shuffling = rng.spawn(4)
        self._sampled: Counter[bytes] = Counter()
        self._probes_left = PROBES
        self._progress = Progress("testing", 0, 0, 0, 0, 0)
        gate.on_answers = self._report_progress
        self.context = TesterContext(
            self.space,
            self.ask,
            self.sample,
            lambda count: source.donors(count, self._donating),
            tester_rng,
            free_slots=gate.free_slots,
            unknown=gate.unknown,
            constant=source.constant,
            distances=source.distances,
            on_pairs=self.keep_pairs,
            on_progress=lambda done, needed: self.announce(done=done, needed=needed),
        )

    async def ask(self, inputs: Inputs) -> list[Answer]:
        """The first few inputs are asked twice, as a probe of whether the box is deterministic."""
        answers = await self.gate.ask(inputs)
        probes = inputs[: self._probes_left]
        self._probes_left -= len(probes)
        self.gate.queue_recheck(probes, "probe")
        return answers

    async def sample(self, count: int) -> Inputs:
        return self.record(await self.draw(count))

    async def draw(self, count: int) -> Inputs:
        """Samples that the caller will `record` in the form in which it asks them."""
        await checkpoint()  # Trials that need no query must not shut out a deadline.
        return await self.source.sample(count, self._sampling)

    def record(self, samples: Inputs) -> Inputs:
        self.gate.cost.samples += len(samples)
        self._sampled.update(self.space.keys(samples))
        return samples

    async def change(self, inputs: Inputs, feature: int) -> Inputs:
        return await self.source.change(inputs, feature, self._donating)

    def keep_pairs(self, pairs: Sequence[Pair]) -> None:
        """Take these as the witnesses so far, and have the new ones confirmed."""
        known = set(self.findings.pairs)
        for pair in pairs:
            if pair not in known:
                self.gate.queue_recheck([pair.a, pair.b], "confirmation")
                log(logging.INFO, "witness found", features=len(pair.features))
        self.findings.pairs = list(pairs)

    async def conclude(self, conclusion: Conclusion) -> None:
        """Record the verdict once everything that it rests on is confirmed."""
        if not self.gate.cache.answers:  # Even with nothing to ask, the box must be there.
            with charged_to("probe"):
                await self.ask(await self.sample(1))
        if conclusion.verdict == "reject":
            await self._reconfirm()
        await self.confirm_all()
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

    def sample_outputs(self) -> Counter[Answer]:
        """How many unmodified samples got each answer, of those that were asked."""
        answers = self.gate.cache.answers
        outputs: Counter[Answer] = Counter()
        for key, times in self._sampled.items():
            if key in answers:
                outputs[answers[key]] += times
        return outputs

    def features_found(self) -> list[int]:
        """The features that have a witness of their own so far, in order."""
        singles = (pair for pair in self.findings.pairs if len(pair.features) == 1)
        return sorted(int(pair.features[0]) for pair in singles)

    def names_of(self, features: Iterable[int]) -> list[str]:
        return [self.space.name(feature) for feature in features]

    def expect(self, queries_a_trial: int) -> int:
        """Announce the least that an acceptance costs, and return the trials that it takes."""
        trials = trials_needed(self.settings.epsilon, self.settings.delta)
        self.announce(expected=trials * queries_a_trial)
        return trials

    def announce(
        self, *, stage: str | None = None, done: int = 0, needed: int = 0, expected: int = 0
    ) -> None:
        if self.settings.progress:
            now = self._progress
            expected = expected or now.expected_queries
            self._progress = Progress(stage or now.stage, 0, 0, done, needed, expected)
            self._report_progress()

    def _report_progress(self) -> None:
        if self.settings.progress:
            queries, found = self.gate.cost.queries, len(self.findings.pairs)
            self.settings.progress(replace(self._progress, queries=queries, found=found))
