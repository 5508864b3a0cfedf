"""Small pools, a client for event streams, and the movie ratings."""

import gzip
import http.client
import json
import socket
from contextlib import contextmanager
from itertools import islice
from random import Random
from urllib.parse import quote

import jq

from streamdiv.cli.demo_streams.feed import STREAMS
from streamdiv.cli.demo_streams.front_page import SOURCE
from tests.support import needs
from tests.support.daemon import as_lines


def upsert(item, relevance, **fields):
    return {"type": "upsert", "item": item, "relevance": relevance, **fields}


def batch(pool, *events, **settings):
    return {"pool": pool, "type": "batch", "events": [{"type": "configure", **settings}, *events]}


def fruit(pool, **settings):
    """Selects apple and leek: pear is more relevant than leek, but too like apple."""
    return batch(
        pool,
        upsert("apple", 1.0, vector=[1, 0], group="fruit", meta={"title": "Apple"}),
        upsert("pear", 0.75, vector=[1, 0], group="fruit", meta={"title": "Pear"}),
        upsert("leek", 0.5, vector=[0, 1], group="vegetable", meta={"title": "Leek"}),
        **{"k": 2, "lambda": 1, **settings},
    )


def relevance(pool, item, value):
    return {"pool": pool, "type": "relevance", "item": item, "value": value}


def accept(daemon, changes, headers=None):
    answer = daemon.post(changes, headers)
    assert answer.json()["rejected"] == 0, answer.body[:1000]


def pool_path(pool, *more):
    return "/".join(["/v1/pools", *(quote(part, safe="") for part in (pool, *more))])


@contextmanager
def stream(daemon, pool, headers=None):
    """The pool's events, each a dict of its fields. Nothing is read until one is asked for."""
    connection = http.client.HTTPConnection("127.0.0.1", daemon.port, timeout=120)
    try:
        connection.connect()
        connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**17)
        connection.request("GET", pool_path(pool, "stream"), headers=headers or {})
        response = connection.getresponse()
        assert (response.status, response.headers["Content-Type"]) == (200, "text/event-stream")
        yield _events(response)
    finally:
        connection.close()


def _events(lines):
    fields = {}
    for line in lines:
        if line != b"\n":
            name, _, value = line.decode().removesuffix("\n").partition(": ")
            fields[name] = value
            continue
        if "data" in fields:
            yield fields | {"data": json.loads(fields["data"])}
        fields = {}


def movie_ratings():
    """The log's lines: those that build the 9,724 films, and those that only move relevances."""
    lines = gzip.decompress(needs.shared("data/streams/movie-ratings.jsonl.gz").read_bytes()).splitlines()
    moves = [line for line in lines if b'"type":"relevance"' in line]
    return [line for line in lines if b'"type":"relevance"' not in line], moves


def demo_changes(pool, count):
    """The start of one of the demo's streams, with its source's records mapped."""
    mapping = jq.compile(SOURCE.map)
    for each in islice(STREAMS[pool][0](Random(0)), count):
        yield each if "type" in each else mapping.input_value(each).first()


def select(daemon, pool, fields, headers=None):
    """A request to a pool, or with None to no pool. `fields` may be bytes."""
    path = "/v1/select" if pool is None else pool_path(pool, "select")
    return daemon.request("POST", path, as_lines(fields), headers)


def selected(daemon, pool, fields, headers=None):
    answer = select(daemon, pool, fields, headers)
    assert answer.status == 200, answer.body
    return answer.json()["items"]


def scattered(count):
    """Upserts with random vectors, among which a search can go on for long."""
    random = Random(0)
    return [upsert(str(at), random.random(), vector=[random.gauss(0, 1) for _ in range(8)]) for at in range(count)]
