"""Ways to wait: for a condition, for a limited time, and for the first of several jobs."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

_CANCEL_AGAIN_SECONDS = 5


class Signal:
    """Like asyncio.Condition, but with no lock, so that a plain function can notify."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def notify(self) -> None:
        self._event.set()
        self._event.clear()

    async def until(self, condition: Callable[[], object]) -> None:
        """The condition is checked now, and after each `notify`."""
        while not condition():
            await self._event.wait()


async def within(seconds: float, job: Awaitable[object]) -> bool:
    """Whether the job ends in time. If not, it is cancelled."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await job
        return True
    return False


async def race(*jobs: Awaitable[object]) -> None:
    """Run jobs until one ends, then cancel the others and wait for them. Raises what the first raised."""
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel(*tasks)
    for task in done:
        if task.cancelled():
            # We did not cancel it, so a client library did. Raised as it is, that would end the caller silently.
            raise ConnectionError("a request was cancelled")
        task.result()


async def cancel(*tasks: asyncio.Future[Any]) -> None:
    """Cancel tasks and see them end, even if the caller is cancelled meanwhile."""
    ending, interruption = asyncio.gather(*tasks, return_exceptions=True), None
    while not ending.done():
        for task in tasks:
            task.cancel()
        try:
            await asyncio.wait([ending], timeout=_CANCEL_AGAIN_SECONDS)
        except asyncio.CancelledError as error:
            interruption = error
    if interruption:
        raise interruption
