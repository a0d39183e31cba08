"""A run in progress: what joins a tester to the gate and the distribution."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from anyio.lowlevel import checkpoint
from numpy.random import Generator

from asyncjunta.decisions import Rule
from asyncjunta.gate.gate import Gate
from asyncjunta.gate.replay import Replay
from asyncjunta.inputs.base import Source
from asyncjunta.log import logger
from asyncjunta.oracle import Oracle
from asyncjunta.reports.model import CurvePoint, Flip, Guarantee, Progress, Verdict
from asyncjunta.settings import Settings
from asyncjunta.spaces import Inputs
from asyncjunta.testers.base import Answer, Pair, charged_to
from asyncjunta.testers.lab import Lab

PROBES = 4
_RECONFIRMATIONS = 3
_RECONFIRMED_PAIRS = 6
"""With few witnesses, more rounds: a noisy box has fewer chances to give itself away."""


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
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, list[str]] = field(default_factory=dict)
    """The question's names, with lists, prefixes and ranges spelt out."""


class Run:
    def __init__(
        self,
        oracle: Oracle,
        source: Source,
        settings: Settings,
        rule: Rule,
        width: int,
        rng: Generator,
        replay: Replay | None,
    ) -> None:
        self.oracle = oracle
        self.source = source
        self.space = source.space
        self.settings = settings
        self.width = width
        self.replay = replay
        self.gate = Gate(oracle, self.space, settings, rule, width, replay, self._tell)
        self.findings = Findings()
        self._sampling, self._donating, tester_rng, self._shuffling = rng.spawn(4)
        self._sampled: Counter[bytes] = Counter()
        self._probes_left = PROBES
        self._progress = Progress("testing", 0, 0, 0, 0, 0)
        self.lab = Lab(
            self.space,
            self.ask,
            self.sample,
            lambda count: source.donors(count, self._donating),
            tester_rng,
            room=self.gate.room,
            unknown=self.gate.unknown,
            constant=source.constant,
            hold=self.hold,
            advance=lambda done, needed: self.announce(done=done, needed=needed),
        )

    async def ask(self, inputs: Inputs) -> list[Answer]:
        """The first inputs of a run are its probe: they are asked twice."""
        answers = await self.gate.ask(inputs)
        probes = inputs[: self._probes_left]
        self._probes_left -= len(probes)
        self.gate.doubt(probes, "probe")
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

    def hold(self, pairs: Sequence[Pair]) -> None:
        """Take these as the witnesses so far, and have the new ones confirmed."""
        held = set(self.findings.pairs)
        for pair in pairs:
            if pair not in held:
                self.gate.doubt([pair.a, pair.b], "confirmation")
                logger().info("witness found", features=len(pair.features))
        self.findings.pairs = list(pairs)

    async def conclude(self, conclusion: Conclusion) -> None:
        """Record the verdict once everything that it rests on is confirmed."""
        if not self.gate.memory.answers:  # Even with nothing to ask, the box must be there.
            with charged_to("probe"):
                await self.ask(await self.sample(1))
        if conclusion.verdict == "reject":
            await self._reconfirm()
        await self.vouch()
        self.findings.conclusion = conclusion

    async def vouch(self) -> None:
        await self.gate.vouch(x for pair in self.findings.pairs for x in (pair.a, pair.b))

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
        answers = self.gate.memory.answers
        outputs: Counter[Answer] = Counter()
        for key, times in self._sampled.items():
            if key in answers:
                outputs[answers[key]] += times
        return outputs

    def announce(
        self, *, stage: str | None = None, done: int = 0, needed: int = 0, expected: int = 0
    ) -> None:
        if self.settings.progress:
            now = self._progress
            expected = expected or now.expected_queries
            self._progress = Progress(stage or now.stage, 0, 0, done, needed, expected)
            self._tell()

    def _tell(self) -> None:
        if self.settings.progress:
            queries, found = self.gate.cost.queries, len(self.findings.pairs)
            self.settings.progress(replace(self._progress, queries=queries, found=found))
