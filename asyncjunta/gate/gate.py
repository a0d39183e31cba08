"""What testers ask through."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import anyio
import numpy as np
from numpy.typing import NDArray

from asyncjunta.decisions import Rule
from asyncjunta.gate.cost import Budget, Cost
from asyncjunta.gate.courier import Courier
from asyncjunta.gate.memory import Memory
from asyncjunta.gate.query import Query
from asyncjunta.gate.replay import Replay
from asyncjunta.oracle import Oracle
from asyncjunta.settings import Settings
from asyncjunta.spaces import Input, Inputs, Space
from asyncjunta.testers.base import Answer, purpose


class Gate:
    """Sends each input once, unless told to ask again. Raises `Halt` when the run must end.

    Calls take turns, so an input that one has in flight is a cache hit for the next.
    """

    def __init__(
        self,
        oracle: Oracle,
        space: Space,
        settings: Settings,
        rule: Rule,
        width: int,
        replay: Replay | None = None,
        on_answers: Callable[[], None] = lambda: None,
    ) -> None:
        self.cost = Cost()
        self.memory = Memory(rule)
        self._space = space
        self._width = width
        self._budget = Budget(self.cost, settings.max_queries)
        self.courier = Courier(oracle, space, self._budget, settings, width)
        self._replay = replay
        self._on_answers = on_answers
        self._doubted: dict[bytes, Query] = {}
        self._turn = anyio.Lock()

    async def ask(self, inputs: Inputs) -> list[Answer]:
        """One answer per input. Inputs in doubt travel in the same round trip, first."""
        keys = self._space.keys(inputs)
        known, why = self.memory.answers, purpose.get()
        async with self._turn:
            new = {k: Query(k, x, why) for k, x in zip(keys, inputs, strict=True) if k not in known}
            self.cost.cache_hits += len(keys) - len(new)
            if new:
                await self._send(list(new.values()))
        return [known[key] for key in keys]

    def doubt(self, inputs: Iterable[Input], why: str) -> None:
        """Have answered inputs asked once more, past the cache, unless they already were."""
        for query in self._again(inputs, why):
            if query.nth == 1:
                self._doubted.setdefault(query.key, query)

    def confirmed(self, *inputs: Input) -> bool:
        return all(self.memory.repeats[key] for key in self._space.keys(np.array(inputs)))

    async def ask_again(self, inputs: Iterable[Input], why: str, batch: int | None) -> None:
        """Settle all doubts, then ask these answered inputs past the cache, `batch` at a time."""
        async with self._turn:
            await self._send([])
            await self._send(self._again(inputs, why), batch)

    async def vouch(self, inputs: Iterable[Input]) -> None:
        """Before a verdict: settle all doubts, and let none of `inputs` rest on the journal."""
        async with self._turn:
            await self._send([])
            if self._replay:
                await self._replay.vouch(self.courier, self.memory, self._again(inputs, ""))

    def unknown(self, inputs: Inputs) -> NDArray[np.bool_]:
        """Which of these inputs `ask` would pay for."""
        keys = self._space.keys(inputs)
        first = dict(zip(reversed(keys), reversed(range(len(keys))), strict=True))
        unknown = np.zeros(len(keys), np.bool_)
        unknown[[at for key, at in first.items() if key not in self.memory.answers]] = True
        return unknown

    def room(self) -> int:
        """How many new inputs fit in the next round trip."""
        return self._width - len(self._doubted) % self._width

    def _again(self, inputs: Iterable[Input], why: str) -> list[Query]:
        by_key = {self._space.keys(x[None])[0]: x for x in inputs}
        return [Query(key, x, why, self.memory.repeats[key] + 1) for key, x in by_key.items()]

    async def _send(self, new: list[Query], batch: int | None = None) -> None:
        doubted, self._doubted = list(self._doubted.values()), {}
        queries = doubted + new
        if self._replay:
            wanted, queries = len(queries), self._replay.recall(queries, self.courier, self.memory)
            self.cost.replayed += wanted - len(queries)
            if queries:
                await self._replay.glance(self.courier, self.memory)
        fitting = self._budget.fitting(len(queries))
        if fitting < len(queries) and not self._replay:
            # Part of a step is money wasted, unless a journal keeps it or it confirms a witness.
            fitting = min(fitting, len(doubted))
        if fitting:
            await self.courier.deliver(queries[:fitting], self._receive, batch)
        if fitting < len(queries):
            raise self._budget.exhausted(len(queries) - fitting)

    def _receive(self, queries: Sequence[Query], outputs: Sequence[Any]) -> None:
        if self._replay:
            self._replay.keep(queries, outputs)
        for query, output in zip(queries, outputs, strict=True):
            self.memory.learn(query, output)
        self._on_answers()
