"""Continuing from a journal, without trusting it blindly.

A run is a function of its seed, its width and the answers. So it resumes by starting again, and
taking from the journal each answer that is there.
"""

import math
import random
from collections.abc import Iterable, Sequence
from typing import Any

from asyncjunta.core.chance import trials_needed
from asyncjunta.core.text import count
from asyncjunta.core.types import Input, Signs
from asyncjunta.core.values import NoAnswer, decode, encode
from asyncjunta.gate.cost import Cost
from asyncjunta.gate.gate import Gate
from asyncjunta.gate.query import Halt, Query
from asyncjunta.inputs.hooks import Storage
from asyncjunta.inputs.space import Space, short_hash
from asyncjunta.journal.file import Journal
from asyncjunta.options.settings import Settings
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Oracle
from asyncjunta.outputs.decisions import Rule

_SMALL_SPOT_CHECK = 32
_SPOT_CHECK_SHARE = 10
_RESERVOIR_BYTES = 64 * 2**20


class JournalGate(Gate):
    """A gate that writes each answer to a journal, and replays those that are already there.

    The box may have been redeployed since, so a random few of the replayed inputs are asked again.
    That is the spot-check. A noisy box gets none, since another answer would show nothing.
    """

    def __init__(
        self,
        oracle: Oracle,
        space: Space,
        settings: Settings,
        width: int,
        journal: Journal,
        *,
        rule: Rule | None = None,
        cost: Cost | None = None,
        spread: bool = False,
    ) -> None:
        super().__init__(oracle, space, settings, width, rule=rule, cost=cost, spread=spread)
        self._journal = journal
        self._digest = Storage(space).digest
        self._cache.preview(journal.answers.values())
        earlier = journal.meta if journal.answers else {}
        self._traffic.resume(earlier.get("traffic", {}), lambda state: journal.note(traffic=state))
        # The journal has outputs and not whole replies, so it also keeps what those showed.
        signs = self._exchanges.signs
        signs.update(decode(earlier.get("signs", {})))
        signs.pop("decision_found", None)  # Another rule may find it in another part.
        self._exchanges.on_sign = lambda: journal.note(signs=encode(signs))
        self._noisy = settings.noisy
        self._delta = settings.delta
        self._largest_spot_check = trials_needed(settings.epsilon, settings.delta)
        """This many catch a change to a share ε of the answers."""
        counted = {
            NoAnswer.REFUSED: settings.count_refusals,
            NoAnswer.TIMED_OUT: oracle.count_timeouts,
        }
        self._uncounted = [failure for failure in NoAnswer if not counted[failure]]
        self._random = random.Random()  # Not seeded: each resumption checks other answers.
        self._reservoir: list[Query] = []
        self._unchecked: set[bytes] = set()
        self._seen = 0
        self._checked = 0

    async def confirm_all(self, inputs: Iterable[Input]) -> None:
        """Also complete the spot-check, and ask the box for any of `inputs` that was replayed."""
        await super().confirm_all(())
        async with self._turn:
            total = max(_SMALL_SPOT_CHECK, self._seen // _SPOT_CHECK_SHARE)
            await self._spot_check(total, self._repeats_of(inputs, "spot_check"))

    def caveats(self, accepted: bool) -> list[str]:
        """A rejection's witnesses are asked again, but a noisy box's evidence is not."""
        caveats = super().caveats(accepted)
        if self._unchecked and (accepted or self._noisy):
            caveats.append("This assumes that the box has not changed since the journal was begun.")
        return caveats

    def signs(self) -> Signs:
        if not self.cost.replayed:
            return super().signs()
        if not self._checked:
            checked = "They have not been checked against the box."
        elif not self._unchecked:
            checked = "All their inputs were asked again, and the box agreed."
        else:
            unnoticed = 1 - self._delta ** (1 / self._checked)
            checked = (
                f"The box agreed on a spot-check of {self._checked:,}. A redeployment that "
                f"changed less than {unnoticed:.1%} of them could go unnoticed."
            )
        answers = count(self.cost.replayed, "answer")
        return super().signs() | {"replayed": {"answers": answers, "checked": checked}}

    async def _deliver(self, queries: list[Query], batch: int | None, worth_alone: int) -> None:
        rest = self._replay(queries)
        self.cost.replayed += len(queries) - len(rest)
        if rest:
            # Check a little before paying for new answers, but leave half of the budget for them.
            await self._spot_check(
                int(min(_SMALL_SPOT_CHECK, (self._budget.limit or math.inf) / 2))
            )
        # The journal keeps every answer for the next run, so any part of a step is worth sending.
        # But only whole requests are sent, so that the next run makes the same ones.
        fitting = self._budget.fitting(len(rest))
        await super()._deliver(rest, batch, worth_alone=fitting - fitting % (batch or 1))

    def _receive(self, queries: Sequence[Query], outputs: Sequence[Any]) -> None:
        self._journal.keep(
            (*self._entry(query), output) for query, output in zip(queries, outputs, strict=True)
        )
        super()._receive(queries, outputs)

    def _replay(self, queries: Sequence[Query]) -> list[Query]:
        """Answer what the journal can, and return the rest."""
        answers = self._journal.answers
        if not answers:
            return list(queries)
        entries = {query: self._entry(query) for query in queries}
        missing = {
            query.pairing or query
            for query, entry in entries.items()
            if entry not in answers or answers[entry] in self._uncounted
        }
        rest = []
        for query, entry in entries.items():
            # Half of a pair is never replayed. Its sides would come from different times, and
            # any change of the box in between would look like an effect of their difference.
            if (query.pairing or query) in missing:
                rest.append(query)
                if not self._noisy:
                    self._unchecked.discard(query.key)
                continue
            self._cache.learn(query, answers[entry])
            self._batcher.once_answered(query, answers[entry])
            if self._noisy:
                self._unchecked.add(query.key)
            elif not query.nth:
                self._unchecked.add(query.key)
                self._sample(query)
        return rest

    def _entry(self, query: Query) -> tuple[bytes, int]:
        """Under what the journal keeps the query's answer."""
        digest = self._digest
        if not (pairing := query.pairing):
            return digest(query.x), query.nth
        both = digest(pairing.first) + digest(pairing.second)
        return short_hash(both + digest(query.x)), pairing.nth

    async def _spot_check(self, total: int, also: Sequence[Query] = ()) -> None:
        """Ask the box again for random replayed inputs, until `total` of them have been checked
        in this run, earlier calls included. Any of `also` that was replayed is asked as well."""
        if self._noisy:
            return
        if due := max(0, min(total, self._largest_spot_check) - self._checked):
            self._random.shuffle(self._reservoir)
        chosen, self._reservoir = self._reservoir[:due], self._reservoir[due:]
        inputs = {q.key: q.x for q in [*chosen, *also] if q.key in self._unchecked}
        if self._budget.fitting(len(inputs)) < len(inputs):
            raise Halt(
                "budget",
                f"The budget ran out: {count(len(inputs), 'answer')} from the journal must still "
                f"be checked against the box. Run again, with a {OPTION.max_queries} that has "
                "room for it.",
            )
        if inputs:
            queries = [Query(key, x, "spot_check") for key, x in inputs.items()]
            await self._batcher.deliver(queries, self._compare)
        self._unchecked -= inputs.keys()
        self._checked += len(chosen)

    def _compare(self, queries: Sequence[Query], outputs: Sequence[Any]) -> None:
        for query, output in zip(queries, outputs, strict=True):
            try:
                self._cache.learn(query, output)
            except Halt as halt:
                raise _changed(halt) from None

    def _sample(self, query: Query) -> None:
        """Reservoir sampling, because the replayed inputs may not all fit in memory."""
        self._seen += 1
        capacity = min(self._largest_spot_check, max(1, _RESERVOIR_BYTES // query.x.nbytes))
        full = len(self._reservoir) >= capacity
        at = self._random.randrange(self._seen) if full else len(self._reservoir)
        if at < capacity:
            self._reservoir[at : at + 1] = [Query(query.key, query.x.copy(), query.purpose)]


def _changed(halt: Halt) -> Halt:
    return Halt(
        halt.cause,
        "The box has changed since the journal was written, or is not deterministic. If it has "
        f"changed, start again with a new {OPTION.journal}.",
        halt.x,
        halt.outputs,
    )
