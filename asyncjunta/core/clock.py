"""The clock by which requests are paced and retried. Tests replace it, so that they never wait."""

import asyncio
import time

import anyio


def now() -> float:
    """The event loop's time, which is the monotonic clock unless a loop says otherwise."""
    try:
        return asyncio.get_running_loop().time()
    except RuntimeError:
        return time.monotonic()


async def sleep(seconds: float) -> None:
    await anyio.sleep(seconds)
