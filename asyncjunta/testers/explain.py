"""From one input to a small one with the same answer, from which no one part can go."""

from bisect import insort
from collections.abc import Iterable, Iterator
from itertools import combinations, islice, pairwise

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Answer, Features, Input, Inputs
from asyncjunta.testers.context import Pair, TesterContext
from asyncjunta.testers.search import plan_cuts

_SECOND_LOOKS, _LOOKS_ONCE_FOOLED = 2, 8
"""The queries that may doubt third answers: at first, and after each that was rightly doubted."""
_QUERIES_FOR_RUNS = 150
"""About how many one pass over the parts that are left may spend on runs of them."""
_SHORTEST_REACH = 3
"""Runs of this length are always tried: an opening line, a body and a closing line."""
_LONGEST_REACH = 12
"""Among many parts, each further length costs a query for every one of them."""
_FEW = 8
"""Among so few parts, any two are tried together, such as the two lines that enclose a culprit."""


class TooManyParts(Exception):
    """The answer needs more parts than the search may keep."""


class Reducer:
    """Takes parts out of an input, by giving them the values that they have in `other`.

    `small` changes only to an input that the box has given the answer `wanted`. So it has that
    answer wherever the search is stopped, whatever the box is like.
    """

    def __init__(
        self, context: TesterContext, original: Input, wanted: Answer, other: Input, most: int
    ) -> None:
        """`original` has the answer `wanted`, and `other` has another."""
        self.small = original
        self.other = other
        self._context = context
        self._space = context.space
        self._wanted = wanted
        self._most = most
        self._found: list[Pair] = []
        self._second_looks = _SECOND_LOOKS

    def kept(self) -> Features:
        return self._space.differing(self.small, self.other)

    async def bisect(self) -> None:
        """Find the last part that is needed, keep it, and go on among those before it.

        A part costs about log2 n + 2 queries, or one if it stands right before the last one found.
        Unless more parts never lose the answer, some of those that are kept may be spare.
        """
        rest = self.kept()
        while await self._needs_any_of(rest):
            last = await self._last_needed(rest)
            await self._keep(self.small, rest[last : last + 1])
            rest = rest[:last]
            if await self._needs_any_of(rest):
                rest = await self._keep_neighbours(rest)

    async def look_against(self, other: Input) -> None:
        """Take the parts out in this other way from now on, if that leaves the answer as it is."""
        if await self._answer(other) != self._wanted:
            small = self._space.splice(other, self.small, self.kept())
            if await self._take_first([small]) is not None:
                self.other = other

    async def prune(self) -> list[Pair]:
        """Drop what is spare, singly and in runs, and return a witness for each part that is left.

        It ends only after a whole pass in which nothing could go, so no one part can.
        """
        start, longest = 0, 0
        while True:
            whole, kept = self.small, self.kept()[::-1]
            groups = list(_groups(len(kept), start, longest))
            dropped = await self._take_first(self._without(whole, kept[each]) for each in groups)
            if dropped is None:
                return [await self._witness(whole, part) for part in kept[::-1]]
            start, longest = groups[dropped][0], max(longest, len(groups[dropped]))

    async def _needs_any_of(self, parts: Features) -> bool:
        """If it does not, they are all taken out."""
        return await self._take_first([self._without(self.small, parts)]) is None

    async def _last_needed(self, rest: Features) -> int:
        """Cut `small` short after a part of `rest` without which it loses the answer, and return
        that part's position. Each cut keeps a start of `rest`.

        A cut can also get a third answer, neither the wanted one nor that of keeping none. Often it
        has only broken the syntax, so a few queries look below such cuts before they are believed.
        """
        whole, bare = self.small, self._without(self.small, rest)
        plain = await self._answer(bare)
        # `failed` is the highest cut with the plain answer, and those above it that got a third.
        failed, high = [0], len(rest)
        while True:
            gaps = list(pairwise([*failed, high]))
            start, stop = max(reversed(gaps), key=lambda gap: gap[1] - gap[0])
            if stop < high and stop - start > 1 and self._second_looks:
                self._second_looks -= 1
            elif high - failed[-1] > 1:
                start, stop = gaps[-1]
            else:
                return high - 1
            cuts = _cuts(start, stop, self._context.free_slots())
            answers = await self._ask(self._space.steps(bare, whole, rest, cuts))
            for cut, answer in zip(cuts.tolist(), answers, strict=True):
                if answer == self._wanted:
                    if failed[-1] > cut:
                        self._second_looks = _LOOKS_ONCE_FOOLED
                    failed, high = [each for each in failed if each < cut], cut
                    break
                if answer == plain:
                    failed = [each for each in failed if each > cut]
                insort(failed, cut)

    async def _keep_neighbours(self, rest: Features) -> Features:
        """Keep parts from the end of `rest` until one can go. Returns those before that one."""
        whole, last = self.small, rest[::-1][: self._most + 1 - len(self._found)]
        dropped = await self._take_first(self._without(whole, [part]) for part in last)
        await self._keep(whole, last[:dropped])
        return rest[:0] if dropped is None else rest[: -dropped - 1]

    async def _keep(self, whole: Input, parts: Features) -> None:
        """Note parts that `whole` has been seen to need."""
        if len(self._found) + len(parts) > self._most:
            raise TooManyParts
        self._found += [await self._witness(whole, part) for part in parts]
        self._context.on_pairs(self._found)

    async def _witness(self, whole: Input, part: int) -> Pair:
        lacking = self._without(whole, [part])
        return Pair(np.array([part]), whole, lacking, self._wanted, await self._answer(lacking))

    def _without(self, x: Input, parts: Features | list[int]) -> Input:
        return self._space.splice(x, self.other, parts)

    async def _take_first(self, candidates: Iterable[Input]) -> int | None:
        """Make the first candidate that has the answer `small`, and return its position. Round
        trips start with one query and double, so at most half of the queries are speculation."""
        waiting, passed = iter(candidates), 0
        while wave := list(islice(waiting, min(passed + 1, self._context.free_slots()))):
            answers = await self._ask(np.array(wave))
            if self._wanted in answers:
                return passed + answers.index(self._wanted)
            passed += len(wave)
        return None

    async def _ask(self, candidates: Inputs) -> list[Answer]:
        """The first candidate that has the wanted answer becomes `small`."""
        with charged_to("search"):
            answers = list(await self._context.ask(candidates))
        if self._wanted in answers:
            self.small = candidates[answers.index(self._wanted)].copy()
        return answers

    async def _answer(self, x: Input) -> Answer:
        with charged_to("search"):
            return (await self._context.ask(x[None]))[0]


def _cuts(start: int, stop: int, slots: int) -> NDArray[np.intp]:
    """Even cuts between two others: few round trips to close the gap, and then few queries."""
    (count,) = plan_cuts([stop - start], slots)
    return start + np.arange(1, count + 1) * (stop - start) // (count + 1)


def _groups(parts: int, start: int, longest: int) -> Iterator[list[int]]:
    """The positions to drop together, in one pass that begins at `start`. Trying every run would
    cost the square of `parts`. So long runs are tried only among few parts, at the two ends, and
    once a run of `longest` has gone, which shows that the input has such blocks."""
    reach = max(_SHORTEST_REACH, _QUERIES_FOR_RUNS // parts, min(2 * longest, _LONGEST_REACH))
    for first in [*range(start, parts), *range(min(start, parts))]:
        for stop in range(first + 1, min(first + 3 * reach, parts) + 1):
            if stop - first <= reach or first == 0 or stop == parts:
                yield list(range(first, stop))
    if parts <= _FEW:
        yield from ([a, b] for a, b in combinations(range(parts), 2) if b > a + 1)
