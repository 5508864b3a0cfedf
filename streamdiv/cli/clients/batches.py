"""What `streamdiv send` shares between HTTP, Kafka and MQTT: the type of a sender, and paced batches."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from typing import Generic, TypeVar

T = TypeVar("T")
# Takes (pool, change) pairs and returns once they are durable, with the reason for each position that was refused.
Send = Callable[[list[tuple[str, bytes]]], Awaitable[dict[int, str] | None]]

_BATCH = 1000
_BATCH_BYTES = 4 * 2**20


class Batches(Generic[T]):
    """Reads on a thread, so that a pipe that falls silent holds back nothing that it has already given."""

    def __init__(self, source: Iterable[T], size_of: Callable[[T], int], rate: float | None) -> None:
        self._source, self._size_of, self._rate = source, size_of, rate
        self._ready: deque[T] = deque()
        self._bytes = 0
        self._changed = threading.Condition()
        self._ended = False
        self._failure: Exception | None = None

    async def __aiter__(self) -> AsyncIterator[list[T]]:
        # A daemon thread, since nothing can interrupt a read of standard input.
        threading.Thread(target=self._read, name="reader", daemon=True).start()
        due = time.monotonic()
        while self._ready or not self._ended:
            if not self._ready:
                await asyncio.to_thread(self._wait)
                # Time spent waiting for the source is not made up for with a burst.
                due = max(due, time.monotonic())
            most = _BATCH
            if self._rate:
                await asyncio.sleep(due - time.monotonic())
                most = min(most, 1 + max(0, int((time.monotonic() - due) * self._rate)))
            if batch := self._take(most):
                due += len(batch) / self._rate if self._rate else 0
                yield batch
        if self._failure:
            raise self._failure

    def _read(self) -> None:
        try:
            for item in self._source:
                with self._changed:
                    self._changed.wait_for(lambda: len(self._ready) < _BATCH and self._bytes < _BATCH_BYTES)
                    self._ready.append(item)
                    self._bytes += self._size_of(item)
                    self._changed.notify_all()
        except Exception as error:
            self._failure = error
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _wait(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._ready or self._ended, timeout=0.2)

    def _take(self, most: int) -> list[T]:
        with self._changed:
            batch = [self._ready.popleft() for _ in range(min(most, len(self._ready)))]
            self._bytes -= sum(map(self._size_of, batch))
            self._changed.notify_all()
        return batch
