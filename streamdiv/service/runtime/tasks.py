"""Tasks that end together."""

import asyncio
from collections.abc import Coroutine
from typing import Any

_CANCEL_AGAIN_SECONDS = 5


async def race(*jobs: Coroutine[Any, Any, object]) -> None:
    """Run jobs until one ends, then cancel the others and wait for them. Raises what the first raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel(*tasks)
    for task in done:
        if task.cancelled():
            # We did not cancel it, so a client library did. Raised as it is, that would end the caller silently.
            raise ConnectionError("a request was cancelled")
        task.result()


async def cancel(*tasks: asyncio.Task[Any]) -> None:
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
