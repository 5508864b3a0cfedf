"""GET /v1/pools/{pool}/stream: a pool's selections as server-sent events.

Publishing only appends to each client's bounded backlog, so it never waits for a client.
"""

import asyncio
from collections import deque

import msgspec
from aiohttp import web

from streamdiv.schema.changes import check_pool_name
from streamdiv.service.engine.selections import Listener, Published, Selections
from streamdiv.service.web.replies import Refusal, pool_name

MOST_CLIENTS = 1000
# A client that is further behind than this misses the oldest events.
BACKLOG_BYTES = 2**20
# A client that takes nothing for this long is cut off.
STUCK_SECONDS = 60.0
# Keeps proxies from closing a quiet stream, and finds the clients that have gone.
HEARTBEAT_SECONDS = 15.0

_WRITE_BYTES = 2**16
_HEADERS = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}


class Backlog:
    """The events that one client has yet to be sent. The newest is always kept."""

    def __init__(self) -> None:
        self._events: deque[bytes] = deque()
        self._bytes = 0
        self._news = asyncio.Event()
        self._closed = False

    def add(self, event: bytes) -> None:
        while self._events and self._bytes + len(event) > BACKLOG_BYTES:
            self._bytes -= len(self._events.popleft())
        self._events.append(event)
        self._bytes += len(event)
        self._news.set()

    def close(self) -> None:
        self._closed = True
        self._news.set()

    async def take(self) -> bytes:
        """The next events, or a comment if none comes for a while. Empty once closed and drained."""
        if not self._events and not self._closed:
            self._news.clear()
            try:
                async with asyncio.timeout(HEARTBEAT_SECONDS):
                    await self._news.wait()
            except TimeoutError:
                return b":\n\n"
        taken = bytearray()
        while self._events and len(taken) < _WRITE_BYTES:
            taken += self._events.popleft()
        self._bytes -= len(taken)
        return bytes(taken)


class Streams(Listener):
    def __init__(self, selections: Selections) -> None:
        self._selections = selections
        self._backlogs: dict[str, set[Backlog]] = {}

    def selected(self, published: Published) -> None:
        if published.selection.pool in self._backlogs:
            self._send(published.selection.pool, _selection_event(published))

    def dropped(self, pool: str, here: bool) -> None:
        self._send(pool, b"event: drop\ndata: %b\n\n" % msgspec.json.encode({"pool": pool}))

    async def close(self, _app: web.Application) -> None:
        for backlogs in self._backlogs.values():
            for backlog in backlogs:
                backlog.close()

    async def get(self, request: web.Request) -> web.StreamResponse:
        """The pool need not exist yet."""
        try:
            check_pool_name(pool := pool_name(request))
        except ValueError as error:
            raise Refusal(400, str(error)) from None
        if sum(map(len, self._backlogs.values())) >= MOST_CLIENTS:
            raise Refusal(503, f"this worker serves its limit of {MOST_CLIENTS:,} streams", {"Retry-After": "15"})
        backlog = Backlog()
        backlog.add(b"retry: 1000\n\n")
        if published := self._selections.latest(pool):
            backlog.add(_selection_event(published))
        self._backlogs.setdefault(pool, set()).add(backlog)
        try:
            return await _relay(backlog, request)
        finally:
            self._backlogs[pool].remove(backlog)
            if not self._backlogs[pool]:
                del self._backlogs[pool]

    def _send(self, pool: str, event: bytes) -> None:
        for backlog in self._backlogs.get(pool, ()):
            backlog.add(event)


def _selection_event(published: Published) -> bytes:
    return b"id: %d\ndata: %b\n\n" % (published.selection.seq, b" ".join(published.encoded.splitlines()))


async def _relay(backlog: Backlog, request: web.Request) -> web.StreamResponse:
    response = web.StreamResponse(headers=_HEADERS)
    try:
        await response.prepare(request)
        while events := await backlog.take():
            async with asyncio.timeout(STUCK_SECONDS):
                await response.write(events)
    except (ConnectionError, TimeoutError):
        # A plain close would wait for the client to read what is buffered.
        if request.transport:
            request.transport.abort()
    return response
