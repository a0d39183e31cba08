"""After a box has contradicted itself: which few changes make its output for that input steady?

This finds advice, such as setting a seed, and proves nothing. Two different answers show that an
input varies. An input counts as steady while it keeps its answer, and the one that varied, asked
beside it each time, keeps changing. That also works for an output that changes once a second.
"""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from asyncjunta.core import clock
from asyncjunta.core.progress import charged_to
from asyncjunta.core.text import shorten
from asyncjunta.core.types import Answer, Input
from asyncjunta.core.values import show
from asyncjunta.gate.gate import Gate
from asyncjunta.runs.run import Run

_CHANGES_IN_A_STEP, _CHANGES_AT_THE_END = 3, 6
"""How often the input that varied must change its answer while a steady one does not."""
_MOST_ROUNDS = 100
_MOST_QUIET_ROUNDS = 8
_PAUSE_SECONDS = 0.35


class _GiveUp(Exception):
    """The search has cost too much, or the output varies too rarely."""


async def find_steadying(run: Run, gate: Gate, x: Input, donors: Iterable[Input]) -> None:
    """Note the sign `steadied` if some of a donor's values make the output for `x` steady.

    `gate` must be one for a noisy box. The search takes at most 200 queries.
    """
    search = _Search(run, gate, x)
    try:
        with charged_to("steadying"):
            for donor in donors:
                differing = run.space.differing(x, donor).tolist()
                if not (features := differing and await search.fewest(donor, [], differing)):
                    continue
                y = run.space.splice(x, donor, features)
                if await search.attempt(y, _CHANGES_AT_THE_END) == "steady":
                    _note(run, gate, y, features)
                    return
    except _GiveUp:
        return


def _note(run: Run, gate: Gate, y: Input, features: list[int]) -> None:
    space, value = run.space, run.space.value(y)
    (answer,) = gate.known(y[None])
    run.gate.notice(
        "steadied",
        changes=[f"{space.name(at)} = {shorten(space.show(value, at), 40)}" for at in features],
        output=shorten(show(gate.decisions[answer]), 80),
        times=_CHANGES_AT_THE_END,
    )


class _Search:
    def __init__(self, run: Run, gate: Gate, x: Input) -> None:
        self._run = run
        self._gate = gate
        self._x = x
        self._rounds = 0

    async def fewest(self, donor: Input, kept: list[int], group: list[int]) -> list[int]:
        """Few of the `group` that make the output steady when they and `kept` are taken from the
        donor, or none. A box that only fails may be steady too, but that is no remedy."""
        y = self._run.space.splice(self._x, donor, kept + group)
        result = await self.attempt(y, _CHANGES_IN_A_STEP)
        if result == "varies" or len(group) == 1:
            return group if result == "steady" else []
        first, second = group[: len(group) // 2], group[len(group) // 2 :]
        found = await self.fewest(donor, kept, first) or await self.fewest(donor, kept, second)
        if found or result == "fails":
            return found
        # It takes some of each half, as when a build needs both a seed and a date.
        found = await self.fewest(donor, kept + second, first)
        rest = found and await self.fewest(donor, kept + found, second)
        return found + rest if rest else []

    async def attempt(self, y: Input, changes: int) -> Literal["steady", "varies", "fails"]:
        """Ask `y` until it varies, or the input that varied has changed this many times."""
        last, latest = await self._round(y)
        (first,) = self._gate.known(y[None])
        if latest != first:  # An earlier attempt asked it too.
            return "varies"
        if self._fails(first) and not self._fails(last):
            return "fails"
        quiet = 0
        while changes:
            control, answer = await self._round(y)
            if answer != first:
                return "varies"
            if control != last:
                last, changes, quiet = control, changes - 1, 0
            elif (quiet := quiet + 1) > _MOST_QUIET_ROUNDS:
                raise _GiveUp
            else:
                await clock.sleep(_PAUSE_SECONDS)
        return "steady"

    async def _round(self, y: Input) -> list[Answer]:
        self._rounds += 1
        if self._rounds > _MOST_ROUNDS:
            raise _GiveUp
        return await self._gate.ask_afresh(np.array([self._x, y]))

    def _fails(self, answer: Answer) -> bool:
        return self._run.is_failure(self._gate.decisions[answer])
