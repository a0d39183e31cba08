"""What testers ask through."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import anyio
import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.progress import purpose
from asyncjunta.core.types import Answer, Input, Inputs
from asyncjunta.gate.batcher import Batcher
from asyncjunta.gate.cache import AnswerCache
from asyncjunta.gate.cost import Budget, Cost
from asyncjunta.gate.query import Pairing, Query
from asyncjunta.inputs.space import Space
from asyncjunta.options.settings import Settings
from asyncjunta.oracle import Oracle
from asyncjunta.outputs.decisions import Rule

REVISION = 2
"""Raised when a tester changes which inputs it asks. In revision 1, tuned `zhang` checked its
blocks with the paper's IsLiteral."""


class Gate:
    """Sends each input once, unless told to ask again. Raises `Halt` when the run must end.

    Calls take turns, so an input that one call has in flight is a cache hit for the next.
    """

    def __init__(
        self, oracle: Oracle, space: Space, settings: Settings, width: int, cost: Cost | None = None
    ) -> None:
        """Gates that are given one `cost` share its budget."""
        self.cost = cost or Cost()
        self.rule = Rule.of(settings)
        self.cache = AnswerCache(self.rule, settings.noisy)
        self.on_answers: Callable[[], None] = lambda: None
        """Called after each batch of answers has been learnt."""
        self.revision = REVISION
        """The revision of the testers that the run must follow to reuse a journal's answers."""
        self._space = space
        self._width = width
        self._budget = Budget(self.cost, settings.max_queries)
        self._batcher = Batcher(oracle, space, self._budget, settings, width)
        self.traffic = self._batcher.traffic
        self.patience = self._batcher.patience
        self._rechecks: dict[bytes, Query] = {}
        self._paired: Counter[bytes] = Counter()
        self._turn = anyio.Lock()

    async def ask(self, inputs: Inputs) -> list[Answer]:
        """One answer for each input. Queued rechecks travel first, in the same round trip."""
        keys = self._space.keys(inputs)
        known, why = self.cache.answers, purpose.get()
        async with self._turn:
            new = {k: Query(k, x, why) for k, x in zip(keys, inputs, strict=True) if k not in known}
            self.cost.cache_hits += len(keys) - len(new)
            if new:
                self.traffic.remember(list(new.values()))
                await self._send(list(new.values()))
        return [known[key] for key in keys]

    async def ask_afresh(self, inputs: Inputs) -> list[Answer]:
        """New answers, for a noisy box. Each two inputs in a row get a request of their own, since
        answers within one request may share their noise."""
        keys, why = self._space.keys(inputs), purpose.get()
        async with self._turn:
            asked = Counter({key: self.cache.times_answered(key) for key in keys})
            queries = []
            for key, x in zip(keys, inputs, strict=True):
                queries.append(Query(key, x, why, asked[key]))
                asked[key] += 1
            for first, second in zip(queries[::2], queries[1::2], strict=True):
                both = first.key + second.key
                first.pairing = second.pairing = Pairing(first.x, second.x, self._paired[both])
                self._paired[both] += 1
            await self._send(queries, batch=2)
        return [query.answer for query in queries]

    def queue_recheck(self, inputs: Iterable[Input], why: str) -> None:
        """Have answered inputs asked a second time with the next round trip, if they never were."""
        for query in self._repeats_of(inputs, why):
            if query.nth == 1:
                self._rechecks.setdefault(query.key, query)

    def confirmed(self, *inputs: Input) -> bool:
        """Whether each of these inputs has had the same answer at least twice."""
        return all(self.cache.repeats[key] for key in self._space.keys(np.array(inputs)))

    async def ask_again(self, inputs: Iterable[Input], why: str, batch: int | None) -> None:
        """Send the queued rechecks. Then ask these answered inputs again, `batch` at a time."""
        async with self._turn:
            await self._send([])
            await self._send(self._repeats_of(inputs, why), batch)

    async def confirm_all(self, inputs: Iterable[Input]) -> None:
        """Make sure of what a verdict is about to rest on, which includes these inputs.

        It sends the queued rechecks. So it spends budget, and can end the run with a `Halt`.
        """
        async with self._turn:
            await self._send([])

    async def make_up_requests(self) -> None:
        """Before an acceptance, ask inputs again if requests were too few to meet a canary."""

        def compare(queries: Sequence[Query], outputs: Sequence[Any]) -> None:
            for query, output in zip(queries, outputs, strict=True):
                self.cache.learn(query, output)

        async with self._turn:
            await self._batcher.make_up_requests(self.cache.answers, compare)

    def unknown(self, inputs: Inputs) -> NDArray[np.bool_]:
        """Which of these inputs `ask` would pay for."""
        keys = self._space.keys(inputs)
        first = dict(zip(reversed(keys), reversed(range(len(keys))), strict=True))
        unknown = np.zeros(len(keys), np.bool_)
        unknown[[at for key, at in first.items() if key not in self.cache.answers]] = True
        return unknown

    def free_slots(self) -> int:
        """How many new inputs fit in the next round trip."""
        return self._width - len(self._rechecks) % self._width

    def once_answered(self, x: Input, output: Any) -> None:
        """Take an output from an earlier run as a sign that the box can answer this input."""
        self._batcher.once_answered(Query(self._space.keys(x[None])[0], x, "control"), output)

    @property
    def first_refusal(self) -> str | None:
        """What the box said when it first refused an input."""
        return self._batcher.refusal

    def remember_witness(self, a: Input, b: Input) -> None:
        """Keep a witness for later runs, where there is a journal to keep it in."""

    def earlier_witnesses(self) -> Iterable[tuple[Input, Input]]:
        """The two inputs of each witness that was kept so."""
        return ()

    def assumption(self) -> str | None:
        """A sentence on what an acceptance must assume because of where its answers came from."""
        return None

    def warnings(self) -> list[str]:
        """What a report should say of where its answers came from."""
        return []

    def _repeats_of(self, inputs: Iterable[Input], why: str) -> list[Query]:
        by_key = {self._space.keys(x[None])[0]: x for x in inputs}
        return [Query(key, x, why, self.cache.repeats[key] + 1) for key, x in by_key.items()]

    async def _send(self, new: list[Query], batch: int | None = None) -> None:
        rechecks, self._rechecks = list(self._rechecks.values()), {}
        # Part of a step is money wasted, except for the rechecks, which confirm witnesses.
        await self._deliver(rechecks + new, batch, worth_alone=len(rechecks))

    async def _deliver(self, queries: list[Query], batch: int | None, worth_alone: int) -> None:
        """Send all the queries. If the budget is too small, send at most the first `worth_alone`
        of them, and end the run."""
        fitting = self._budget.fitting(len(queries))
        if fitting < len(queries):
            fitting = min(fitting, worth_alone)
        if fitting:
            await self._batcher.deliver(queries[:fitting], self._receive, batch)
        if fitting < len(queries):
            raise self._budget.exhausted(len(queries) - fitting)

    def _receive(self, queries: Sequence[Query], outputs: Sequence[Any]) -> None:
        self.rule.preview(outputs)
        for query, output in zip(queries, outputs, strict=True):
            self.cache.learn(query, output)
        self.on_answers()
