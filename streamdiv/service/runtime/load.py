"""Whether some work has lately taken much of a core, and the intervals at which a busy store takes in changes."""

import asyncio
from collections.abc import Callable
from time import monotonic

INTERVAL_SECONDS = 0.04
_SAMPLE_SECONDS = 0.25


class Load:
    def __init__(self, used: Callable[[], float], busy_share: float) -> None:
        """`used` gives the CPU seconds that the work has taken so far."""
        self._clock, self._busy_share = used, busy_share
        self._sampled, self._used, self._share = monotonic(), used(), 0.0

    def is_busy(self) -> bool:
        now = monotonic()
        if now - self._sampled >= _SAMPLE_SECONDS:
            used = self._clock()
            self._sampled, self._used, self._share = now, used, (used - self._used) / (now - self._sampled)
        return self._share > self._busy_share


async def next_interval(phase: float = 0.0) -> None:
    """Wait until it begins. `phase`, from 0 to 1, shifts the intervals."""
    await asyncio.sleep((phase * INTERVAL_SECONDS - monotonic()) % INTERVAL_SECONDS)
