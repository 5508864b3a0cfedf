"""What a held partition shows of its work: its lag, and whether it has stalled.

A partition that has work and commits nothing is not ready. A stall begins with a failure, or with a commit that
outlasts the timeout. It ends only when work is committed or none is left, so one that keeps failing never looks ready.
"""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from aiokafka import TopicPartition

from streamdiv.service.kafka.context import Context
from streamdiv.service.kafka.failures import TRANSIENT
from streamdiv.service.kafka.reading import bounds

_MEASURE_SECONDS = 1


class Status:
    def __init__(self, context: Context, number: int) -> None:
        self._context, self._part = context, f"commits of partition {number}"
        # For each input, `Checkpoint.counts` as of the last commit.
        self.committed: dict[TopicPartition, int] = {}
        self._measured: set[TopicPartition] = set()
        self._committing = self._stalled = False

    async def run(self) -> None:
        """For as long as the partition is held. It measures the lag during a stall, when there may be no reader."""
        try:
            while True:
                await asyncio.sleep(_MEASURE_SECONDS)
                for place in list(self._measured) if self._stalled else ():
                    with suppress(*TRANSIENT):
                        self.measure_lag({place: (await bounds(self._context.clients, place, committed=True))[1]})
        finally:
            self._context.health.report_stall(self._part, None)
            for place in self._measured:
                self._context.metrics.lag.remove(*place)

    def measure_lag(self, ends: dict[TopicPartition, int]) -> int:
        """Show how many records before these ends no commit covers, read or not. Returns their sum."""
        lags = {place: max(0, end - self.committed.get(place, end)) for place, end in ends.items()}
        for place, lag in lags.items():
            self._context.metrics.lag.labels(*place).set(lag)
        self._measured.update(ends)
        return sum(lags.values())

    @contextmanager
    def committing(self, cause: Callable[[], str]) -> Iterator[None]:
        """Put this around a commit. `cause` is asked what holds it up, if something does."""
        seconds, self._committing = self._context.clients.timeout, True
        overdue = asyncio.get_running_loop().call_later(
            seconds, lambda: self.stall(f"a commit has taken over {seconds:g} s: {cause() or 'no error was given'}")
        )
        try:
            yield
        finally:
            overdue.cancel()
            self._committing = False

    def stall(self, reason: str) -> None:
        self._stalled = True
        self._context.health.report_stall(self._part, reason)

    def end_stall(self) -> None:
        if self._stalled and not self._committing:
            self._stalled = False
            self._context.health.report_stall(self._part, None)
