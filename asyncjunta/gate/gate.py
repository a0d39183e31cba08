"""What testers ask through."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import anyio
import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.progress import purpose
from asyncjunta.core.types import Answer, Input, Inputs, Signs
from asyncjunta.core.values import show
from asyncjunta.gate.batcher import Batcher
from asyncjunta.gate.cache import AnswerCache
from asyncjunta.gate.cost import Budget, Cost
from asyncjunta.gate.exchanges import Answered, Call, Exchange, Exchanges
from asyncjunta.gate.query import Pairing, Query
from asyncjunta.inputs.space import Space
from asyncjunta.options.settings import Settings
from asyncjunta.oracle import Oracle
from asyncjunta.outputs.decisions import Rule


class Gate:
    """Sends each input once, unless told to ask again. Raises `Halt` when the run must end.

    Calls take turns, so an input that one call has in flight is a cache hit for the next.
    """

    def __init__(
        self,
        oracle: Oracle,
        space: Space,
        settings: Settings,
        width: int,
        *,
        rule: Rule | None = None,
        cost: Cost | None = None,
        spread: bool = False,
    ) -> None:
        """Gates that are given one `cost` share its budget. With `spread`, the answers come in
        enough requests to meet a second model behind the same address."""
        self.cost = cost or Cost()
        self._cache = AnswerCache(rule or Rule.of(settings), settings.noisy)
        self.answers: Mapping[bytes, Answer] = self._cache.answers
        """The first answer to each input, by the input's key."""
        self.decisions: Mapping[Answer, Any] = self._cache.decisions
        """The decision that each answer stands for."""
        self._space = space
        self._width = width
        self._budget = Budget(self.cost, settings.max_queries)
        self._exchanges = Exchanges()
        self._signs: Signs = {}
        self._batcher = Batcher(oracle, space, self._budget, settings, width, self._exchanges)
        self._traffic = self._batcher.traffic
        if spread:
            self._traffic.spread()
        self._on_answers: Callable[[], None] = lambda: None
        self._rechecks: dict[bytes, Query] = {}
        self._paired: Counter[bytes] = Counter()
        self._turn = anyio.Lock()

    async def ask(self, inputs: Inputs) -> list[Answer]:
        """One answer for each input. Queued rechecks travel first, in the same round trip."""
        keys = self._space.keys(inputs)
        known, why = self._cache.answers, purpose.get()
        async with self._turn:
            new = {k: Query(k, x, why) for k, x in zip(keys, inputs, strict=True) if k not in known}
            self.cost.cache_hits += len(keys) - len(new)
            if new:
                self._traffic.remember(list(new.values()))
                await self._send(list(new.values()))
        return [known[key] for key in keys]

    async def ask_afresh(self, inputs: Inputs) -> list[Answer]:
        """New answers, for a noisy box. Each two inputs in a row get a request of their own, since
        answers within one request may share their noise."""
        keys, why = self._space.keys(inputs), purpose.get()
        async with self._turn:
            asked = Counter({key: self._cache.times_answered(key) for key in keys})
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
        return all(self._cache.repeats[key] for key in self._space.keys(np.array(inputs)))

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
                self._cache.learn(query, output)

        async with self._turn:
            await self._batcher.make_up_requests(self._cache.answers, compare)

    def unknown(self, inputs: Inputs) -> NDArray[np.bool_]:
        """Which of these inputs `ask` would pay for."""
        keys = self._space.keys(inputs)
        first = dict(zip(reversed(keys), reversed(range(len(keys))), strict=True))
        unknown = np.zeros(len(keys), np.bool_)
        unknown[[at for key, at in first.items() if key not in self._cache.answers]] = True
        return unknown

    def free_slots(self) -> int:
        """How many new inputs fit in the next round trip."""
        return self._width - len(self._rechecks) % self._width

    def once_answered(self, x: Input, output: Any) -> None:
        """Take an output from an earlier run as a sign that the box can answer this input."""
        self._batcher.once_answered(Query(self._space.keys(x[None])[0], x, "control"), output)

    def affordable(self, queries: int) -> int:
        """How many of these queries the budget still has room for, beside the queued rechecks."""
        return max(0, self._budget.fitting(queries + len(self._rechecks)) - len(self._rechecks))

    def watch(self, callback: Callable[[], None]) -> None:
        """Have this called after each batch of answers, and whenever the run has to wait."""
        self._on_answers = self._batcher.patience.on_wait = callback

    def watch_calls(self, callback: Callable[[Call], None]) -> None:
        """Have this called with each call to the box, also if it fails."""
        self._exchanges.on_call = callback

    # Asking before it is known which part of a reply is the decision.

    def hold(self) -> None:
        """From now on, keep outputs without reading them. Answers mean nothing meanwhile."""
        self._cache.held = []

    def held(self) -> list[Answered]:
        """Each input that was answered since `hold`, with its outputs."""
        by_key: dict[bytes, Answered] = {}
        for query, output in self._cache.held or ():
            by_key.setdefault(query.key, Answered(query.x, [])).replies.append(output)
        return list(by_key.values())

    def forget_held(self) -> None:
        self._cache.held = []
        self._cache.release(None)

    def read_from_now_on(self, path: str | None) -> None:
        """End the hold. The decision is in the part of each output at this JMESPath."""
        self._cache.release(path)

    # What the gate has seen. None of this sends a query.

    def known(self, inputs: Inputs) -> list[Answer]:
        """The first answer to each input, or None for one that was never asked."""
        return [self.answers.get(key) for key in self._space.keys(inputs)]

    def scored(self, inputs: Inputs) -> list[Any]:
        """The output from which a rule for scores made each input's decision, or None."""
        return [self._cache.scores.get(key) for key in self._space.keys(inputs)]

    @property
    def first_refusal(self) -> str | None:
        """What the box said when it first refused an input."""
        return self._batcher.refusal

    @property
    def wavered(self) -> bool:
        """Whether any input has had two different answers."""
        return self._cache.wavered

    @property
    def waiting(self) -> str | None:
        """Why no answers are coming, while the box is throttled or down."""
        return self._batcher.patience.waiting

    @property
    def version(self) -> dict[str, str]:
        """What the replies said of the model that gave them."""
        return self._traffic.version

    def caveats(self, accepted: bool) -> list[str]:
        """What a verdict's claim must add because of where its answers came from."""
        return []

    def bound_on_other_models(self) -> str | None:
        """What the number of requests says of a second model behind the same address."""
        return self._traffic.bound()

    def signs(self) -> Signs:
        return self._exchanges.signs | self._signs

    def notice(self, code: str, **facts: Any) -> None:
        """Note something about this run, which the diagnosis with this code puts into words."""
        self._signs[code] = facts

    def notice_of_the_box(self, code: str, **facts: Any) -> None:
        """The same for what stays true of the box's replies, so that a journal keeps it."""
        self._exchanges.notice(code, **facts)

    def whole_replies(self) -> list[Answered]:
        return list(self._exchanges.answered.values())

    def first_decision(self) -> Any:
        """The decision for the input that `exchange` shows."""
        return self.decisions.get(self.answers.get(self._exchanges.first_key))

    def exchange(self) -> Exchange | None:
        """The first input that the box answered, with its reply and its decision."""
        known = self._exchanges.first_key in self.answers
        return self._exchanges.first(show(self.first_decision()) if known else None)

    def faulty_exchange(self, x: Input | None) -> Exchange | None:
        """The last exchange that went wrong, with this input if there is one. Else the first."""
        key = None if x is None else self._space.keys(x[None])[0]
        return self._exchanges.fault(key) or self.exchange()

    def _repeats_of(self, inputs: Iterable[Input], why: str) -> list[Query]:
        by_key = {self._space.keys(x[None])[0]: x for x in inputs}
        return [Query(key, x, why, self._cache.repeats[key] + 1) for key, x in by_key.items()]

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
        self._cache.preview(outputs)
        for query, output in zip(queries, outputs, strict=True):
            self._cache.learn(query, output)
        self._exchanges.searching = len(self.decisions) < 2
        self._on_answers()
