"""How long to wait before trying a broker or the schema registry again."""

import asyncio
import random
import time

_FIRST_SECONDS = 0.1
_LONGEST_SECONDS = 5


class Backoff:
    """Pauses that double while failures follow each other closely."""

    def __init__(self) -> None:
        self._seconds = _FIRST_SECONDS
        self._resumes = time.monotonic()

    def next_pause(self) -> float:
        """The seconds to wait from now, for a caller that waits in its own way."""
        now = time.monotonic()
        if now - self._resumes > _LONGEST_SECONDS:
            self._seconds = _FIRST_SECONDS
        seconds = self._seconds * random.uniform(0.5, 1)
        self._seconds, self._resumes = min(2 * self._seconds, _LONGEST_SECONDS), now + seconds
        return seconds

    async def pause(self) -> None:
        await asyncio.sleep(self.next_pause())
