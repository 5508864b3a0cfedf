"""The event stream."""

import asyncio
from itertools import islice

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from streamdiv.service.engine.selections import Selections
from streamdiv.service.web import events
from streamdiv.service.web.replies import Refusal
from tests.live.support import accept, batch, fruit, pool_path, relevance, stream, upsert
from tests.support.daemon import Daemon


def test_it_gives_the_current_selection_and_then_every_one(daemon):
    accept(daemon, fruit("steady"))
    with stream(daemon, "steady") as received:
        assert next(received) == {"id": "1", "data": daemon.selection("steady")}
        for value in range(20):
            accept(daemon, [fruit("unrelated"), relevance("steady", "pear", value)])
        later = list(islice(received, 20))
    assert [event["id"] for event in later] == [str(seq) for seq in range(2, 22)]
    assert later[-1]["data"] == daemon.selection("steady")


def test_it_waits_for_its_pool_and_outlives_a_drop(daemon):
    pool = "a/b %2F {é}\n\nevent: forged"
    with stream(daemon, pool) as received:
        accept(daemon, fruit(pool))
        accept(daemon, {"pool": pool, "type": "drop"})
        accept(daemon, batch(pool, upsert("\r\n\r\ndata: 1", 1)))
        assert next(received)["data"]["items"] == ["apple", "leek"]
        assert next(received) == {"event": "drop", "data": {"pool": pool}}
        assert next(received)["data"]["items"] == ["\r\n\r\ndata: 1"]


def test_a_name_that_no_pool_can_have_is_refused(daemon):
    answer = daemon.get(pool_path("x" * 201, "stream"))
    assert answer.status == 400
    assert "1 to 200 bytes" in answer.json()["error"]


def test_a_client_that_does_not_read_delays_no_one_and_catches_up_with_the_latest(tmp_path):
    # Each selection is 300 kB, and all of them are several times what the sockets can hold.
    rounds = 60
    heavy = [upsert(f"item-{number}", number, meta={"text": "x" * 15_000}) for number in range(20)]
    with Daemon(tmp_path) as daemon, stream(daemon, "p") as slow, stream(daemon, "p") as quick, stream(daemon, "p"):
        for seq in range(1, rounds + 1):
            accept(daemon, batch("p", *heavy, k=20) if seq == 1 else relevance("p", "item-0", seq))
            assert next(quick)["data"]["seq"] == seq
        seen = [next(slow)["data"]["seq"]]
        while seen[-1] < rounds:
            seen.append(next(slow)["data"]["seq"])
        assert seen == sorted(set(seen))
        assert len(seen) < rounds

        # The third client has still read nothing, and does not keep the daemon from ending.
        assert daemon.stop() == 0
        assert list(quick) == []
        assert [entry for entry in daemon.logs() if entry["level"] == "error"] == []


async def test_a_backlog_is_bounded_and_keeps_the_newest_event_whatever_its_size():
    backlog = events.Backlog()
    for letter in b"abcdef":
        backlog.add(bytes([letter]) * (events.BACKLOG_BYTES // 2))
    assert [(await backlog.take())[:1] for _ in range(2)] == [b"e", b"f"]
    backlog.add(b"g")
    backlog.add(huge := b"h" * 2 * events.BACKLOG_BYTES)
    backlog.close()
    assert [await backlog.take(), await backlog.take()] == [huge, b""]


@pytest.fixture
async def served(monkeypatch):
    """Streams with room for one client, a way to connect, and a queue of how each request ended."""
    monkeypatch.setattr(events, "MOST_CLIENTS", 1)
    monkeypatch.setattr(events, "HEARTBEAT_SECONDS", 0.01)
    streams, ended, writers = events.Streams(Selections()), asyncio.Queue(), []

    async def handle(request):
        try:
            response = await streams.get(request)
        except Refusal as refusal:
            response = web.Response(status=refusal.status)
        ended.put_nowait(response.status)
        return response

    async def connect():
        reader, writer = await asyncio.open_connection(server.host, server.port)
        writers.append(writer)
        writer.write(b"GET /v1/pools/p/stream HTTP/1.1\r\nHost: localhost\r\n\r\n")
        await reader.readuntil(b"\r\n\r\n")
        return reader, writer

    app = web.Application()
    app.router.add_get("/v1/pools/p/stream", handle)
    app.on_shutdown.append(streams.close)
    async with TestServer(app) as server:
        yield streams, connect, ended
        for writer in writers:
            writer.close()


async def test_a_quiet_stream_has_a_heartbeat_and_clients_are_limited(served):
    _, connect, ended = served
    reader, _ = await connect()
    assert await reader.readuntil(b":\n\n")
    await connect()
    assert await ended.get() == 503


async def test_a_stuck_client_is_cut_off_and_frees_its_place(served, monkeypatch):
    monkeypatch.setattr(events, "STUCK_SECONDS", 0.05)
    streams, connect, ended = served
    await connect()
    while ended.empty():
        for _ in range(10_000):
            streams.dropped("p", here=True)
        await asyncio.sleep(0.001)
    reader, _ = await connect()
    assert await reader.readuntil(b"retry: 1000\n\n")
