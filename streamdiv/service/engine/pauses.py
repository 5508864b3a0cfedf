"""The time that the event loop gives to brief reads.

Such a read takes half as long again on a round thread, which shares the GIL with the loop and runs on another core. So
the loop runs it itself, or stands still until the thread has.
"""

import asyncio
from concurrent.futures import Future
from time import monotonic
from typing import Any

# In each turn of the loop, so that a flood of reads cannot keep it from taking in changes and connections.
_TURN_SECONDS = 0.01
# Enough for a short round and the read behind it.
_WAIT_SECONDS = 0.025


class Pauses:
    def __init__(self) -> None:
        # When this turn's first read began, and how long reads may go on.
        self._began: float | None = None
        self._share = _TURN_SECONDS
        self._overdue: Future[Any] | None = None

    async def turn(self) -> None:
        """Wait for a turn of the loop that has some of its share left."""
        while self._began is not None and monotonic() > self._began + self._share:  # noqa: ASYNC110  # turn by turn
            await asyncio.sleep(0)
        if self._began is None:
            self._began, self._share = monotonic(), _TURN_SECONDS
            asyncio.get_running_loop().call_soon(setattr, self, "_began", None)

    def wait(self, read: Future[Any]) -> None:
        """Block until `read` is done or overdue; but not while an earlier one is overdue, as in a long round."""
        if self._overdue is None or self._overdue.done():
            began, self._overdue = monotonic(), None
            try:
                read.exception(timeout=_WAIT_SECONDS)
            except TimeoutError:
                self._overdue = read
            else:
                # The wait counts toward the share. The reads that have piled up meanwhile get as long again.
                self._share = max(self._share, 2 * (monotonic() - began))
