"""Starting from the user's own case, which random samples may never come near.

Nothing here accepts. It only finds witnesses, so the trials that follow earn the same claim as
they would without it. With a source that has no `original`, it does nothing.
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Answer, Input
from asyncjunta.errors import UsageError
from asyncjunta.inputs.hooks import Hints
from asyncjunta.inputs.source import Source
from asyncjunta.options.spelling import OPTION
from asyncjunta.testers.context import Pair, TesterContext
from asyncjunta.testers.search import isolate
from asyncjunta.testers.trials import Trials, score

_FIRST_SURVEY = 8
"""After a change has proved this many features, and again at each doubling, it is surveyed."""
_SURVEYED = 16
_DENSE = 0.2
_CELLS_AT_ONCE = 2**23
_MOST_WITNESS_BYTES = 2**31


@dataclass
class Sweep:
    """The inputs that are `x` with a single feature taken from `change`.

    A sweep costs one query for each feature tried, where a search costs log2(n) for each one found.
    So it is the cheaper way when many features matter, and beside a feature that is known to.
    """

    context: TesterContext
    x: Input
    change: Input
    rng: Generator
    proved: int = 0
    """How many features this change has proved to matter."""
    searched: int = 0
    """How many of those had first been found by a search."""
    hints: list[int] = field(default_factory=list)
    """Features that are likely to matter."""
    started: bool = False
    _next_survey: int = _FIRST_SURVEY

    def __post_init__(self) -> None:
        self.untried = np.zeros(self.context.space.size, np.bool_)
        self.untried[self.context.space.differing(self.x, self.change)] = True

    async def attempt(self, features: Iterable[int]) -> list[Pair]:
        """The pairs on those of these features whose change alters the answer."""
        space, features = self.context.space, list(features)
        self.untried[features] = False
        changed = [space.splice(self.x, self.change, [feature]) for feature in features]
        with charged_to("single_changes"):
            before, *answers = await self.context.ask(np.array([self.x, *changed]))
        return [
            Pair(np.array([feature]), self.x, y, before, after)
            for feature, y, after in zip(features, changed, answers, strict=True)
            if after != before
        ]

    def upcoming(self, free: NDArray[np.bool_], most: int) -> list[int]:
        """The free features that are worth changing now, if there are any."""
        left = free & self.untried
        if self.started:
            slots = self.context.free_slots()
            step = min(max(slots, min(most, self.proved // 8)), _CELLS_AT_ONCE // len(self.x) + 1)
            self.context.on_progress(len(left) - int(np.count_nonzero(left)), len(left))
            return [int(feature) for feature in np.flatnonzero(left)[:step]]
        hints, self.hints = self.hints, []
        return [feature for feature in dict.fromkeys(hints) if left[feature]]

    async def consider(self, free: NDArray[np.bool_]) -> list[Pair]:
        """Start to change every feature once searching has cost about as much as that would, or a
        survey of a few at random shows that it will. Returns what the survey found."""
        left = np.flatnonzero(free & self.untried)
        if self.started or not len(left):
            return []
        if 2 * self.searched * math.log2(len(free)) >= len(left):
            self.started = True
            return []
        if self.proved < self._next_survey:
            return []
        self._next_survey = 2 * self.proved
        surveyed = self.rng.choice(left, min(len(left), _SURVEYED), replace=False)
        found = await self.attempt(surveyed.tolist())
        fraction = len(found) / len(surveyed)
        self.started = fraction >= _DENSE
        if self.started and fraction * len(left) * self.x.nbytes > _MOST_WITNESS_BYTES:
            raise UsageError(
                f"About {fraction:.0%} of the {len(free):,} features matter, and a witness for "
                f"each would need more than {_MOST_WITNESS_BYTES >> 30} GiB. Test a smaller input, "
                f"or fewer and larger features, as {OPTION.chunk} makes of bytes."
            )
        return found


_NEARNESS = (1 / 4, 1 / 4, 1 / 8, 1 / 8, 1 / 16, 1 / 16, 1 / 32, 1 / 32)
"""For each input that is drawn near the original, the fraction of its features that is redrawn."""
_RANDOM_DONORS = 2
_SEARCHES_OF_A_NOISY_TRIAL = 3


class OwnCase:
    """`failed` tells whether an answer is a failure, and not a real result.

    If `deferred`, the search begins only at `conclude`. Until then the random trials are those of
    a run without an own case, so that such a run's journal has their answers.
    """

    def __init__(
        self,
        context: TesterContext,
        source: Source,
        rng: Generator,
        failed: Callable[[Answer], bool],
        *,
        deferred: bool = False,
    ) -> None:
        self._deferred = deferred
        self._context = context
        self._source = source
        self._rng = rng
        self._failed = failed
        self._take_original()
        self._trials: list[tuple[Input, Input]] | None = None
        """Bases and donors that have not yet been seen to agree."""
        self._swept = False
        self._original_fails = False

    def _take_original(self) -> None:
        self._original = original = self._source.original()
        self._sweeps: list[Sweep] = []
        self._mild = 0
        if original:
            changes = [*original.mild, *original.harsh]
            self._sweeps = [Sweep(self._context, original.x, each, self._rng) for each in changes]
            self._mild = len(original.mild)

    async def begin(self, barred: Sequence[int] | None) -> None:
        """Before any trial, let the source replace a donor that could show nothing. `barred` are
        the features that the question is about, or None for all."""
        features = range(self._context.space.size) if barred is None else barred
        with charged_to("trials"):
            if await Hints(self._source).choose_donors(self._context.ask, features):
                self._take_original()

    async def find(self, free: NDArray[np.bool_], most: int) -> list[Pair]:
        """Witnesses on at most `most` of the free features, or none once random trials are the
        better way to find more. Call it again after each find, whoever made it."""
        if not self._original or self._deferred:
            return []
        for sweep in self._sweeps:
            found = await self._confirmed(await sweep.consider(free), sweep)
            while not found and (features := sweep.upcoming(free, most)):
                found = await self._confirmed(await sweep.attempt(features), sweep)
            if found:
                return found[:most]
        self._swept = self._sweeps[0].started
        if found := await self._search(free, most):
            return found
        # A change of many features can undo itself, as removing both "not" and "good" does.
        if self._original.one_by_one and not (self._swept or self._context.noise):
            self._sweeps[0].started = True
            return await self.find(free, most)
        (answer,) = await self._context.ask(self._original.x[None])
        self._original_fails = self._failed(answer)
        return []

    async def conclude(self, free: NDArray[np.bool_], most: int) -> list[Pair]:
        """Like `find`, just before an acceptance. It asks nothing unless it has been deferred."""
        self._deferred = False
        return await self.find(free, most)

    async def among(self, features: Sequence[int]) -> list[Pair]:
        """Witnesses on as many of these features as changing them alone, or all together, shows
        in the original and near it. Call it again with the rest, for as long as it finds any."""
        if not self._original:
            return []
        free = np.zeros(self._context.space.size, np.bool_)
        free[list(features)] = True
        for sweep in self._sweeps[: self._mild]:
            sweep.started = True
        found = await self.conclude(free, len(features))
        self._swept = False  # Only these features were.
        return found

    async def restated(self, pairs: Sequence[Pair]) -> list[Pair]:
        """For each pair that a search found, one on the same feature that starts from the
        original, if there is one. People can read that more easily, and it takes less room."""
        if self._deferred or self._context.noise:  # One noisy answer is no ground for a swap.
            return list(pairs)
        restated = []
        for pair in pairs:
            best = pair
            for sweep in self._sweeps:
                if found := await sweep.attempt(pair.features.tolist()):
                    sweep.searched += 1
                    self._learn(found, sweep)
                    best = await self._without_failure(found[0])
                    break
            else:
                best = await self._with_its_values(pair)
            # That a feature can change the result says more than that it can break the box.
            restated.append(pair if self._fails(best) and not self._fails(pair) else best)
        return restated

    async def unlike_the_samples(self, sampled: Collection[Answer]) -> str | None:
        """For a verdict that rests on random samples alone, whose answers are `sampled`: the
        original's name if it gets another. That costs one query."""
        if not self._original or self._trials is not None or self._context.noise:
            return None
        with charged_to("probe"):
            (answer,) = await self._context.ask(self._original.x[None])
        if answer in sampled or self._failed(answer):
            return None
        return self._original.name

    def account(self) -> str:
        """What was tried besides random trials, as a sentence after a space, or nothing."""
        if not self._original or self._trials is None:
            return ""
        name, change = self._original.name, self._original.change
        if self._original_fails:
            return f" The box failed on {name}."
        if self._swept and not self._context.noise:
            return f" Each other feature was also {change} alone in {name}, which kept the output."
        return "" if self._source.single else f" Besides random samples, {name} was tried."

    async def _confirmed(self, pairs: Sequence[Pair], sweep: Sweep) -> list[Pair]:
        found = await self._context.confirm([await self._without_failure(each) for each in pairs])
        self._learn(found, sweep)
        return found

    def _learn(self, found: Sequence[Pair], sweep: Sweep) -> None:
        sweep.proved += len(found)
        if self._original and self._original.ordered:
            beside = (int(pair.features[0]) + step for pair in found for step in (-1, 1))
            sweep.hints += [feature for feature in beside if 0 <= feature < len(sweep.untried)]

    def _fails(self, pair: Pair) -> bool:
        return self._failed(pair.answer_a) or self._failed(pair.answer_b)

    async def _without_failure(self, pair: Pair) -> Pair:
        """The pair, unless it only breaks the box and another mild change gives another result."""
        if self._failed(pair.answer_b) and not self._failed(pair.answer_a):
            for sweep in self._sweeps[: self._mild]:
                if sweep.untried[pair.features[0]]:
                    for other in await sweep.attempt(pair.features.tolist()):
                        if not self._fails(other):
                            return other
        return pair

    async def _with_its_values(self, pair: Pair) -> Pair:
        if not self._original:
            return pair
        for side in (pair.b, pair.a):
            sweep = Sweep(self._context, self._original.x, side, self._rng)
            if found := await sweep.attempt(pair.features.tolist()):
                return found[0]
        return pair

    async def _search(self, free: NDArray[np.bool_], most: int) -> list[Pair]:
        """Take the free features of each base from each donor, and search where that matters."""
        context, space = self._context, self._context.space
        first_answers = replace(context, noise=None)
        if self._trials is None:
            self._trials = await self._first_trials()
        while self._trials:
            taken = self._trials[: max(1, context.free_slots() // 2)]
            x, donors = (np.array(side) for side in zip(*taken, strict=True))
            with charged_to("trials"):
                trials = await score(first_answers, Trials(x, space.splice(x, donors, free)))
            self._trials[: len(taken)] = [taken[at] for at in trials.differing]
            if differing := list(trials.differing.values()):
                for _ in range(_SEARCHES_OF_A_NOISY_TRIAL):
                    candidates = await self.restated(await isolate(context, differing, most))
                    if found := await context.confirm(candidates):
                        return found
                    shuffled = self._rng.permutation(differing[0].features)
                    differing = [replace(differing[0], features=shuffled)]
                del self._trials[0]
        return []

    async def _first_trials(self) -> list[tuple[Input, Input]]:
        assert self._original
        source, rng, x = self._source, self._rng, self._original.x
        mild = self._original.mild
        if source.single:  # The random trials that follow all start from the original.
            return [(x, change) for change in mild]
        trials = []
        for base in (x, *self._original.others):
            donors = [*mild, x, *await source.donors(_RANDOM_DONORS, rng)]
            trials += [(base, donor) for donor in donors]
        for fraction in _NEARNESS:
            redrawn = rng.random(source.space.size) < fraction
            near = source.space.splice(x, (await source.sample(1, rng))[0], redrawn)
            trials.append((near, mild[0]))
        return trials
