"""Two workers on a real broker. `stray` advertises the address of `honest` by mistake, which could make a loop."""

import socket
import uuid
from contextlib import AsyncExitStack
from types import SimpleNamespace

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer, make_mocked_request

from streamdiv.service.web.forwarding import Forwarder
from streamdiv.service.web.replies import Refusal
from tests.live.support import accept, fruit, pool_path, relevance, select, selected, stream
from tests.support.daemon import Daemon
from tests.support.kafka import kafka  # noqa: F401 - a fixture
from tests.support.needs import free_port, wait_for

TOKEN = {"Authorization": "Bearer open-sesame"}
POOLS = [f"pool-{number}" for number in range(8)]


def held(worker):
    return [each["pool"] for each in worker.get("/v1/pools", TOKEN).json()["pools"] if each["size"] is not None]


def test_any_worker_answers_for_any_pool_in_one_hop(kafka, tmp_path):  # noqa: F811 - the fixture
    port = free_port()
    arguments = ["--kafka", kafka.address, "--name", f"owners-{uuid.uuid4().hex}", "--kafka-partitions", 2, "--private"]
    arguments += ["--advertise", f"http://127.0.0.1:{port}/"]
    env = {"STREAMDIV_TOKEN": "open-sesame"}
    with (
        Daemon(tmp_path / "a", *arguments, env=env, port=port) as honest,
        Daemon(tmp_path / "b", *arguments, env=env) as stray,
    ):
        accept(stray, [fruit(pool) for pool in POOLS], TOKEN)
        wait_for(lambda: held(honest) and held(stray) and sorted(held(honest) + held(stray)) == POOLS, "a split")
        wait_for(lambda: all(len(w.get("/v1/pools", TOKEN).json()["pools"]) == 8 for w in (honest, stray)), "following")
        pool, astray = held(honest)[0], held(stray)[0]

        for path in (pool_path(pool, "items", "pear"), pool_path(pool, "items", "a/%2F"), f"/page/map?pool={pool}"):
            assert stray.get(path, TOKEN)[:2] == honest.get(path, TOKEN)[:2]
        assert stray.get(pool_path(pool, "items", "pear"), TOKEN).json()["best_swap"]["replaces"] == "apple"
        assert stray.get(f"/page/pool?pool={pool}", TOKEN).json()["pool"]["size"] == 3
        assert stray.get(pool_path(pool, "items", "pear")).status == 401
        assert stray.get(pool_path("nowhere", "items", "pear"), TOKEN).status == 404

        for path in (pool_path(pool, "settings"), pool_path(pool, "items") + "?search=pe", f"/page/items?pool={pool}"):
            assert stray.get(path, TOKEN)[:2] == (200, honest.get(path, TOKEN).body)
        assert selected(stray, pool, {"exclude": ["apple"]}, TOKEN) == ["pear", "leek"]
        assert select(stray, pool, {"k": 0}, TOKEN)[:2] == (400, select(honest, pool, {"k": 0}, TOKEN).body)
        assert select(honest, astray, {}, TOKEN).status == 503

        with stream(stray, pool, TOKEN) as received:
            assert next(received)["data"]["items"] == ["apple", "leek"]
            accept(stray, relevance(pool, "pear", 5), TOKEN)
            assert next(received)["data"]["added"] == ["pear"]

        looped = honest.get(pool_path(astray, "items", "pear"), TOKEN)
        assert (looped.status, looped.headers["Retry-After"]) == (503, "1")
        assert looped.json()["error"] == f'the worker advertised for the pool "{astray}" does not hold it now'
        # The page still gets what the selections alone tell.
        partial = honest.get(f"/page/pool?pool={astray}", TOKEN).json()["pool"]
        assert (partial["size"], [each["title"] for each in partial["items"]]) == (None, ["Apple", "Leek"])


@pytest.mark.parametrize(
    ("owner", "status", "words"),
    [(None, 503, "has no --advertise URL"), ("closed", 502, "Cannot connect"), ("other", 502, "404 with .text/plain")],
)
async def test_an_owner_that_cannot_be_asked_is_explained(owner, status, words):
    async with TestServer(web.Application()) as other, AsyncExitStack() as stack:
        # Bound, so that nothing else can be there, but not listening.
        closed = stack.enter_context(socket.socket())
        closed.bind(("127.0.0.1", 0))
        url = {None: None, "closed": f"http://127.0.0.1:{closed.getsockname()[1]}", "other": str(other.make_url("/"))}[
            owner
        ]
        owners = Forwarder(
            SimpleNamespace(selections=SimpleNamespace(latest=lambda _: "a selection"), owner_url=lambda _: url),
            health=None,
        )
        with pytest.raises(Refusal, match=words) as refusal:
            await owners.ask(make_mocked_request("GET", "/v1/pools/p/items/a"), "p")
        await owners.close(None)
    assert refusal.value.status == status
