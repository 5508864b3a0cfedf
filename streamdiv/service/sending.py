"""Feeds changes to a daemon, in order, at full speed or at a pace."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from io import BytesIO
from typing import Generic, TypeVar

import aiohttp
import msgspec
from yarl import URL

from streamdiv.schema.errors import StreamdivError
from streamdiv.service.secret import Secret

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


class _Line(msgspec.Struct):
    line: int
    outcome: str
    reason: str = ""


class _Answer(msgspec.Struct):
    lines: list[_Line]


@asynccontextmanager
async def http_sender(url: str, token: Secret | None) -> AsyncIterator[Send]:
    """A request that fails is not repeated: without ids, its changes could be applied twice."""
    target = _changes_url(url)
    headers = {"Content-Type": "application/x-ndjson"} | (
        {"Authorization": f"Bearer {token.reveal()}"} if token else {}
    )

    async def send(changes: list[tuple[str, bytes]]) -> dict[int, str]:
        # A line break in JSON is only ever white space.
        body = b"\n".join(raw.replace(b"\n", b" ") for _, raw in changes)
        try:
            async with session.post(target, data=BytesIO(body), allow_redirects=False) as response:
                status, answer = response.status, await response.read()
        except (aiohttp.ClientError, TimeoutError) as error:
            raise StreamdivError(f"{target}: {error}") from None
        if status in (200, 202):
            with suppress(msgspec.DecodeError):
                lines = msgspec.json.decode(answer, type=_Answer).lines
                return {each.line - 1: each.reason for each in lines if each.outcome == "rejected"}
        try:
            reason = msgspec.json.decode(answer, type=dict[str, str])["error"]
        except (msgspec.DecodeError, KeyError):
            reason = "that is not a streamdiv daemon's answer"
        raise StreamdivError(f"{target} answered {status}: {reason}")

    # A round may take as long as its budget allows, so only connecting has a deadline.
    async with aiohttp.ClientSession(headers=headers, timeout=aiohttp.ClientTimeout(connect=30)) as session:
        yield send


def _changes_url(url: str) -> URL:
    with suppress(ValueError):
        given = URL(url if "://" in url else f"http://{url}")
        if given.scheme in ("http", "https") and given.host and not given.user:
            return given.with_path(given.path.rstrip("/").removesuffix("/v1/changes") + "/v1/changes")
    raise StreamdivError("--url is not a URL such as http://127.0.0.1:8750, with no password in it")
