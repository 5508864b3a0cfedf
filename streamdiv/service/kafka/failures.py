"""Which failures pass by themselves, how to word them, and tasks that end together."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from aiokafka import errors

# A TimeoutError is an OSError.
PASSING = (errors.KafkaError, OSError)
FORBIDDEN = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.ClusterAuthorizationFailedError,
)

_CANCEL_AGAIN_SECONDS = 5


def describe(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return str(error) or "no answer in time"
    if isinstance(error, errors.NodeNotReadyError):
        return "a broker cannot be reached"
    if error.__cause__ and type(error) is errors.KafkaError:
        return describe(error.__cause__)
    return str(error) or type(error).__name__


async def race(*jobs: Coroutine[Any, Any, object]) -> None:
    """Run jobs until one ends, then cancel the others and wait for them. Raises what the first raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel(*tasks)
    for task in done:
        if task.cancelled():
            # Not by us, so it leaked from a client. Passed on as it is, it would end the caller in silence.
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
