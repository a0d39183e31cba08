"""Continuing from a journal, without trusting it blindly.

A run is a function of its seed, its width and the answers. So it resumes by starting again, and
taking from the journal each answer that is there.
"""

import hashlib
import json
import math
import random
from collections.abc import Collection, Sequence
from typing import Any

from asyncjunta.decisions import Rule
from asyncjunta.errors import JournalError
from asyncjunta.gate.courier import Courier
from asyncjunta.gate.journal import Journal
from asyncjunta.gate.memory import Memory
from asyncjunta.gate.query import Halt, Query
from asyncjunta.inputs.base import Source
from asyncjunta.oracle import Oracle
from asyncjunta.spaces import Space
from asyncjunta.text import count, shorten
from asyncjunta.values import NoAnswer, show

_SMALL_SPOT_CHECK = 32
_SPOT_CHECK_SHARE = 10
_RESERVOIR_BYTES = 64 * 2**20


def claim(journal: Journal, oracle: Oracle, source: Source, rule: Rule) -> None:
    """Make a new journal this run's, or refuse one that this run must not continue."""
    inputs = json.dumps(source.space.describe()).encode() + source.fingerprint()
    mine = {"box": oracle.describe(), "inputs": hashlib.sha256(inputs).hexdigest()}
    mine = json.loads(json.dumps(mine))
    theirs = journal.meta
    if not journal.answers and "report" not in theirs:
        journal.note(**mine)
        return
    if theirs.get("box") != mine["box"]:
        problem = f"holds the answers of another box ({shorten(show(theirs.get('box')))})."
    elif theirs.get("inputs") != mine["inputs"]:
        problem = "was written for other inputs."
    elif "report" in theirs:
        problem = (
            f"is of a run that finished on {theirs['report']['created']} with the verdict "
            f"{theirs['report']['verdict']!r}, and replaying it would not be a new test. "
            "'asyncjunta show' on the journal gives that report again."
        )
    elif theirs.get("contradicted") == "scores":
        if rule.describe():  # Scores that jitter can still give the same decisions.
            return
        problem = "holds raw scores that differ for one input. To go on, decide by `threshold`, "
        problem += "`argmax`, `decimals` or `decide`."
    elif "contradicted" in theirs:
        problem = "holds answers that the box has since contradicted."
    else:
        return
    raise JournalError(f"The journal {journal.name} {problem} For a new test, name a new file.")


class Replay:
    """`thorough` is the size of a spot-check that catches a change to a share ε of the answers."""

    def __init__(
        self, journal: Journal, space: Space, thorough: int, counted: Collection[NoAnswer]
    ) -> None:
        self._journal = journal
        self._space = space
        self._thorough = thorough
        self._uncounted = [failure for failure in NoAnswer if failure not in counted]
        self._random = random.Random()  # Not seeded: each resumption checks other answers.
        self._reservoir: list[Query] = []
        self._unchecked: set[bytes] = set()
        self._seen = 0
        self.checked = 0

    def recall(self, queries: Sequence[Query], courier: Courier, memory: Memory) -> list[Query]:
        """Answer what the journal can, and return the rest."""
        answers, rest = self._journal.answers, []
        for query in queries:
            entry = (self._space.digest(query.x), query.nth) if answers else None
            if entry not in answers or answers[entry] in self._uncounted:
                rest.append(query)
                self._unchecked.discard(query.key)
                continue
            memory.learn(query, answers[entry])
            courier.once_answered(query, answers[entry])
            if not query.nth:
                self._unchecked.add(query.key)
                self._sample(query)
        return rest

    def keep(self, queries: Sequence[Query], outputs: Sequence[Any]) -> None:
        self._journal.keep(
            (self._space.digest(query.x), query.nth, output)
            for query, output in zip(queries, outputs, strict=True)
        )

    @property
    def trusted(self) -> bool:
        """Whether some replayed answers have not been asked again."""
        return bool(self._unchecked)

    async def glance(self, courier: Courier, memory: Memory) -> None:
        """Before paying for new answers: a small spot-check, which leaves budget for them."""
        size = min(_SMALL_SPOT_CHECK, (courier.budget.limit or math.inf) / 2)
        await self._spot_check(courier, memory, int(size), ())

    async def vouch(self, courier: Courier, memory: Memory, also: Sequence[Query]) -> None:
        """Before a verdict: the full spot-check, whatever the budget."""
        size = max(_SMALL_SPOT_CHECK, self._seen // _SPOT_CHECK_SHARE)
        await self._spot_check(courier, memory, size, also)

    async def _spot_check(
        self, courier: Courier, memory: Memory, size: int, also: Sequence[Query]
    ) -> None:
        """Ask the box what of `also` was replayed, and random such inputs up to `size` so far."""
        if due := max(0, min(size, self._thorough) - self.checked):
            self._random.shuffle(self._reservoir)
        chosen, self._reservoir = self._reservoir[:due], self._reservoir[due:]
        inputs = {q.key: q.x for q in [*chosen, *also] if q.key in self._unchecked}
        if courier.budget.fitting(len(inputs)) < len(inputs):
            raise Halt(
                "budget",
                f"The budget ran out: {count(len(inputs), 'answer')} from the journal must still "
                "be checked against the box. Run again, with a `max_queries` that has room for it.",
            )

        def compare(queries: Sequence[Query], outputs: Sequence[Any]) -> None:
            for query, output in zip(queries, outputs, strict=True):
                try:
                    memory.learn(query, output)
                except Halt as halt:
                    raise _changed(halt) from None

        if inputs:
            await courier.deliver([Query(k, x, "spot_check") for k, x in inputs.items()], compare)
        self._unchecked -= inputs.keys()
        self.checked += len(chosen)

    def warning(self, replayed: int, delta: float) -> str:
        said = f"This run continued from a journal, which gave {count(replayed, 'answer')}."
        if not self.checked:
            return f"{said} They have not been checked against the box."
        if not self._unchecked:
            return f"{said} All their inputs were asked again, and the box agreed."
        return (
            f"{said} The box agreed on a spot-check of {self.checked:,}. A redeployment that "
            f"changed less than {1 - delta ** (1 / self.checked):.1%} of them could go unnoticed."
        )

    def _sample(self, query: Query) -> None:
        """Reservoir sampling, because the replayed inputs may not all fit in memory."""
        self._seen += 1
        capacity = min(self._thorough, max(1, _RESERVOIR_BYTES // query.x.nbytes))
        full = len(self._reservoir) >= capacity
        at = self._random.randrange(self._seen) if full else len(self._reservoir)
        if at < capacity:
            self._reservoir[at : at + 1] = [Query(query.key, query.x.copy(), query.purpose)]


def _changed(halt: Halt) -> Halt:
    then, now = (shorten(show(output), 80) for output in halt.outputs)
    return Halt(
        halt.cause,
        f"The box has changed since the journal was written, or is not deterministic: an input "
        f"that got {then} now gets {now}. Start again with a new `journal`.",
        halt.x,
        halt.outputs,
    )
