"""What an adapter implements, and the batch of inputs it is given."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import anyio

from asyncjunta import outputs
from asyncjunta.core.calling import require_asyncio
from asyncjunta.core.types import Inputs, Signs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.space import Space


@dataclass
class Trace:
    """What an adapter saw of one call. It fills this in as it goes, so that a failure leaves it.

    Nothing in it may hold a credential. `sent` and `reply` are functions, since few calls are ever
    shown. Where they are left out, the input and its output are shown instead.
    """

    sent: Callable[[], str] | None = None
    """What the box really got: the request, the arguments, or the type and shape of the batch."""
    reply: Callable[[], str] | None = None
    """What it gave, before anything was read from that."""
    stderr: str = ""
    whole: Sequence[Any] | None = None
    """The reply to each input, if the adapter's outputs are only a part of those."""
    signs: Signs = field(default_factory=dict)

    def notice(self, code: str, **facts: Any) -> None:
        """Note a sign of trouble, which the diagnosis with this code puts into words."""
        self.signs.setdefault(code, facts)


@dataclass(frozen=True)
class Batch:
    """Inputs on their way to the box, in whichever form the adapter needs."""

    space: Space
    codes: Inputs
    trace: Trace = field(default_factory=Trace, kw_only=True, compare=False, repr=False)
    concurrency: int | None = field(default=None, kw_only=True, compare=False, repr=False)
    """How many calls the run allows at once, if the user said so."""

    def __len__(self) -> int:
        return len(self.codes)

    def values(self) -> list[Any]:
        """Each input as a witness shows it: a dict by column, an int8 array of bits, or bytes."""
        return [self.space.value(x) for x in self.codes]

    def native(self) -> Any:
        """All inputs together: a DataFrame, a 2-D array, or a list of bytes."""
        return self.space.native(self.codes)

    def json(self) -> list[Any]:
        """Each input as JSON values: an object by column, a list, or {"b64": ...} for bytes."""
        return self.space.json(self.codes)

    def json_rows(self) -> list[list[Any]]:
        """Each input as a list of JSON values, in the order of `space.labels` if it has any."""
        return self.space.json_rows(self.codes)


class Oracle(ABC):
    """A way to reach a black box. Subclasses implement `ask`, and do no I/O when constructed.

    `async with` nests: the first entry calls `open` and the last exit calls `close`, perhaps from
    another task, so several runs can share one oracle. A subclass may rely on all that is public
    here and on a `Batch`, except for `in_full`, `finds_decision`, `unknown_fields` and
    `Trace.notice`.
    """

    batch_size: int = 256
    """The most inputs in one call of `ask`, unless the run says otherwise. 1 is a hard limit."""
    concurrency: int = 8
    """How many calls of `ask` may run at once, unless the run says otherwise."""
    count_timeouts: bool = False
    """Whether `ask` answers `NoAnswer.TIMED_OUT` where it would otherwise fail."""
    routed: bool = False
    """Whether each call of `ask` could reach another model, as behind a load balancer. A test of
    barred features then spreads its trials over many calls."""

    finds_decision: bool = False
    """Whether the outputs are whole replies, in which each run must find the decision."""

    _users = 0
    _loop: asyncio.AbstractEventLoop | None = None
    _turn: anyio.Lock

    @abstractmethod
    async def ask(self, batch: Batch) -> Sequence[Any]:
        """One output per input, in order. Make one attempt, and fail with a `BoxError`."""

    async def open(self) -> None:  # noqa: B027
        """Acquire connections or processes."""

    async def close(self) -> None:  # noqa: B027
        """Release them. This is shielded from cancellation, so it must not take long."""

    def accepts(self, space: Space) -> None:  # noqa: B027
        """Raise `UsageError` if inputs of this kind cannot be sent. Called before any query."""

    async def unknown_fields(self, space: Space) -> Collection[str]:
        """The columns that the box is sent but says that it does not know, as a server's schema
        may. Finding out costs no query, and never fails."""
        return ()

    def diagnose(self, output: Any) -> str | None:
        """What may be wrong with a box that gives this output for every input, if anything."""
        return None

    def is_failure(self, output: Any) -> bool:
        """Whether this output says that the box could not answer, and is not a real result."""
        return outputs.is_failure(output)

    def in_full(self, output: Any) -> bytes | None:
        """The content of a program's output, which may itself be only a digest, if it is known."""
        return None

    def describe(self) -> dict[str, Any]:
        """JSON that says which box this is and how its output is read, with no credentials.

        Reports show it, and a journal refuses a box that describes itself differently.
        """
        return {"kind": "custom", "name": type(self).__qualname__}

    def __getstate__(self) -> dict[str, Any]:
        """A copy starts closed, and belongs to no event loop."""
        return {k: v for k, v in vars(self).items() if k not in ("_users", "_loop", "_turn")}

    async def __aenter__(self) -> Self:
        loop = require_asyncio()
        if self._loop is not loop:
            if self._users:
                raise UsageError(
                    "This oracle is open in another event loop. Inside `async with`, await "
                    "check() instead of calling check_sync()."
                )
            self._loop, self._turn = loop, anyio.Lock()
        async with self._turn:
            if not self._users:
                await self.open()
            self._users += 1
        return self

    async def __aexit__(self, *_: object) -> None:
        with anyio.CancelScope(shield=True):
            async with self._turn:
                self._users -= 1
                if not self._users:
                    await self.close()
