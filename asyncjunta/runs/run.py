"""A run in progress: what joins a tester to the gate and the distribution."""

from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from numpy.random import Generator

from asyncjunta.core.log import log
from asyncjunta.core.progress import Progress, charged_to
from asyncjunta.core.types import Answer, Input, Inputs
from asyncjunta.gate.gate import Gate
from asyncjunta.gate.query import Halt
from asyncjunta.inputs.hooks import Hints
from asyncjunta.inputs.source import Source
from asyncjunta.journal.file import REVISION, Journal, keep_witness, kept_witnesses
from asyncjunta.options.settings import Settings
from asyncjunta.oracle import Oracle
from asyncjunta.outputs.decisions import Rule, looks_like_score
from asyncjunta.reports.model import CurvePoint, Flip, Guarantee, Ranked, Rate, Retention, Verdict
from asyncjunta.runs.control import Control
from asyncjunta.runs.samples import Samples
from asyncjunta.runs.strata import MOST_OUTPUTS, Strata, in_turn
from asyncjunta.testers.context import Pair, TesterContext
from asyncjunta.testers.noise.repeats import Repeats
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
    baseline: Rate | None = None
    retention: list[Retention] = field(default_factory=list)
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
_FEW_OUTPUTS = 20
_BLINDING_NOISE = 0.8
"""A noisy trial scores only if an answer recurs. A box that disagrees with itself this often has a
rate of at most 0.2, even if one feature decides everything."""
_TRIALS_TO_SUSPECT, _TRIALS_TO_GIVE_UP = 10, 200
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
        rule: Rule,
        settings: Settings,
        width: int,
        rng: Generator,
        *,
        journal: Journal | None = None,
        sign_tests: Iterator[int] | None = None,
        clears_the_box: bool = False,
    ) -> None:
        """An acceptance `clears_the_box` if it says that the box does not use something."""
        self.rule = rule
        self.revision: int = journal.meta.get("revision", 1) if journal else REVISION
        """The revision of the testers that the run must follow to reuse a journal's answers."""
        self._journal = journal
        self._observe = Hints(source).observe
        self._clears_the_box = clears_the_box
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
        sampling, self._donating, tester_rng, self._shuffling, own_rng, control_rng = rng.spawn(6)
        self.samples = Samples(source, gate, sampling)
        self.strata = Strata(source, self.samples, self.ask, gate.decisions, settings)
        self.control = Control(
            source, gate, self.samples, settings, width, control_rng, self.is_failure
        )
        self.repeats = None
        if settings.noisy:
            self.repeats = Repeats(
                self.space, gate.ask_afresh, self._shuffling, gate.free_slots, sign_tests
            )
        self._probes_left = 0 if settings.noisy else PROBES
        self._progress = Progress("testing", 0, 0, 0, 0, 0)
        gate.watch(self._watch)
        self.context = TesterContext(
            self.space,
            self.ask,
            self.samples.take,
            lambda count: source.donors(count, self._donating),
            tester_rng,
            free_slots=gate.free_slots,
            unknown=gate.unknown,
            constant=source.constant,
            distances=Hints(source).distances,
            blank=Hints(source).blank,
            noise=self.repeats,
            scores=self.scores,
            on_pairs=self.keep_pairs,
            on_trials=lambda x, y: self.tally.add(self.space.keys(x), self.space.keys(y)),
            on_progress=lambda done, needed: self.announce(done=done, needed=needed),
        )
        self.own_case = OwnCase(
            self.context,
            source,
            own_rng,
            lambda answer: oracle.is_failure(gate.decisions[answer]),
            deferred=self.revision == 1,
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
        return replace(self.context, sample=sample, strata=strata, paid_samples=self.strata.paid)

    async def ask(self, inputs: Inputs) -> list[Answer]:
        """The first few inputs are asked twice, as a probe of whether the box is deterministic."""
        answers = await self.gate.ask(inputs)
        if not self.repeats:
            self._observe(inputs, answers)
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
                if self._journal:
                    keep_witness(self._journal, self.space, pair.a, pair.b)
                if not self.repeats:
                    self.gate.queue_recheck([pair.a, pair.b], "confirmation")
                log().info("witness found", features=len(pair.features))
        self.findings.pairs = list(pairs)

    def earlier_witnesses(self) -> list[tuple[Input, Input]]:
        """The two inputs of each witness that the journal's runs have found."""
        return list(kept_witnesses(self._journal, self.space)) if self._journal else []

    def confirmed_pairs(self) -> list[Pair]:
        if self.repeats:
            return [pair for pair in self.findings.pairs if pair.counts]
        return [pair for pair in self.findings.pairs if self.gate.confirmed(pair.a, pair.b)]

    async def conclude(self, conclusion: Conclusion) -> None:
        """Record the verdict once everything that it rests on is confirmed."""
        if not self.gate.answers:  # Even with nothing to ask, the box must be there.
            with charged_to("probe"):
                await self.ask(await self.samples.take(1))
        if conclusion.verdict == "accept" and self.objection:
            conclusion = await self.objection() or conclusion
        if conclusion.verdict == "accept" and (
            name := await self.own_case.unlike_the_samples(self.samples.outputs())
        ):
            self.gate.notice("own_case_unlike_samples", name=name)
        if conclusion.verdict == "accept" and (self._clears_the_box or self.tally.trials):
            await self.control.before_accepting(clears_the_box=self._clears_the_box)
        if conclusion.verdict == "accept" and self._clears_the_box:
            await self.note_unknown_fields()
        if conclusion.verdict == "reject" and self.findings.pairs and not self.repeats:
            await self._reconfirm()
        await self.confirm_all()
        if conclusion.verdict == "accept":
            await self.gate.make_up_requests()
        self.findings.conclusion = conclusion

    async def confirm_all(self) -> None:
        """Finish the checks that are due on the witnesses. This can send queries."""
        await self.gate.confirm_all(x for pair in self.findings.pairs for x in (pair.a, pair.b))

    async def recheck(self, inputs: Sequence[Input], times: int) -> None:
        """Ask answered inputs so many times more, the last time alone."""
        self.announce(stage="confirming")
        for _ in range(times - 1):
            await self.gate.ask_again(inputs, "confirmation", batch=None)
        await self.gate.ask_again(inputs, "confirmation", batch=1)
        await self.gate.confirm_all(inputs)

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
        return self.oracle.is_failure(decision) or self.rule.hides_failure(decision)

    def scores(self, inputs: Inputs) -> list[dict[Any, float] | None]:
        """For each input, the scores by class behind its decision, if it has had any."""
        return [
            None if each is None else self.rule.scores(each) for each in self.gate.scored(inputs)
        ]

    def raw_scores(self) -> bool:
        """Whether the box seems to give scores, with no rule to decide by: numbers with a fraction,
        or on real data very many values of any type."""
        if self.rule.describe():
            return False
        decisions = self.gate.decisions.values()
        if any(map(looks_like_score, decisions)):
            return True
        different = len(self.samples.outputs()) if len(decisions) > _FEW_OUTPUTS else 0
        many = different > min(MOST_OUTPUTS, max(_FEW_OUTPUTS, len(self.gate.answers) // 4))
        return many and self.control.has_real_data()

    def hardly_repeats(self, trials: int = _TRIALS_TO_SUSPECT) -> bool:
        """Whether at least this many trials say that a noisy box seldom gives an answer twice."""
        if not self.repeats or self.repeats.trials < trials:
            return False
        return self.repeats.self_disagreement >= _BLINDING_NOISE

    async def note_unknown_fields(self) -> None:
        if columns := await self.oracle.unknown_fields(self.space):
            self.gate.notice("unknown_fields", columns=list(columns))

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

    def _watch(self) -> None:
        self._report_progress()
        if self.hardly_repeats(_TRIALS_TO_GIVE_UP):
            raise Halt("blind", "The box hardly ever repeats an answer, so more trials are futile.")

    def _report_progress(self) -> None:
        if self.settings.progress:
            queries, found = self.gate.cost.queries, len(self.findings.pairs)
            last = [int(p.features[0]) for p in self.findings.pairs[-3:] if len(p.features) == 1]
            names = tuple(self.names_of(last))
            now = replace(self._progress, queries=queries, found=found, names=names)
            self.settings.progress(replace(now, waiting=self.gate.waiting))
