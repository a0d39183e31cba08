"""Crossing between blocking and asynchronous code, in both directions."""

import asyncio
import functools
import inspect
import sys
from collections.abc import Callable, Coroutine
from typing import Any, ParamSpec, TypeVar

import anyio.from_thread
import anyio.to_thread

from asyncjunta.core.text import shorten
from asyncjunta.errors import UsageError

P = ParamSpec("P")
T = TypeVar("T")


def name_of(function: Any) -> str:
    """MODULE:NAME of a function, or of the class of a model."""
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{getattr(named, '__module__', None)}:{named.__qualname__}"


def explain(error: BaseException) -> str:
    """An exception from a user's code as a sentence, even if its own `__str__` fails."""
    try:
        message = shorten(str(error), 500)
    except Exception:
        message = ""
    return f"{type(error).__name__}: {message}".rstrip(".: \n") + "."


def is_interruption(error: BaseException) -> bool:
    """Whether this is Ctrl-C or the cancellation of the present task, and no fault of the code
    that was running. Any other can be one: a panic in a Rust library is not an `Exception`."""
    if isinstance(error, asyncio.CancelledError):
        task = asyncio.current_task() if _loop_is_running() else None
        return task is not None and task.cancelling() > 0
    return isinstance(error, KeyboardInterrupt)


async def in_thread(function: Callable[..., T], *args: Any) -> T:
    """Call a blocking function without blocking the loop.

    It takes none of the threads of AnyIO's default limiter, which belong to the application, so
    the caller must bound its calls. A thread cannot be stopped: on cancellation it is left to
    finish alone.
    """
    return await anyio.to_thread.run_sync(
        function, *args, abandon_on_cancel=True, limiter=anyio.CapacityLimiter(1)
    )


async def call(function: Callable[..., Any], *args: Any) -> Any:
    """Call a user's function, sync or async, without blocking the loop."""
    if inspect.iscoroutinefunction(function):
        return await function(*args)
    result = await in_thread(function, *args)
    return await result if inspect.isawaitable(result) else result


def blocking(function: Callable[P, Coroutine[Any, Any, T]]) -> Callable[P, T]:
    """A twin that runs to the end. Where a loop is running, as in Jupyter, it uses a thread."""

    @functools.wraps(function)
    def twin(*args: P.args, **kwargs: P.kwargs) -> T:
        work = functools.partial(function, *args, **kwargs)
        if not _loop_is_running():
            # Not anyio.run, which in a forked worker believes that the parent's loop is running.
            return asyncio.run(work())
        with anyio.from_thread.start_blocking_portal() as portal:
            result: T = portal.call(work)
        return result

    twin.__name__ = twin.__qualname__ = f"{function.__name__}_sync"
    return twin


def require_asyncio() -> asyncio.AbstractEventLoop:
    """The running loop. Other async libraries are refused, since aiohttp needs asyncio."""
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        raise UsageError(
            "asyncjunta runs on asyncio, and no asyncio loop is running here. From trio, call "
            "the blocking twin in a thread, as in trio.to_thread.run_sync(lambda: check_sync(...))."
        ) from None


def _loop_is_running() -> bool:
    if (trio := sys.modules.get("trio")) and trio.lowlevel.in_trio_run():
        return True
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
