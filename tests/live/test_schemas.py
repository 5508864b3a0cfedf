"""The JSON Schemas agree with the files under docs/, with the daemon and with the decoder."""

import gzip
import json
from itertools import islice

import pytest
from jsonschema import Draft202012Validator

import streamdiv
from streamdiv.cli.demo_streams.feed import STREAMS
from streamdiv.problem.measures import MEASURES
from streamdiv.schema.errors import Rejected
from streamdiv.service.web.schemas import SCHEMAS, change_schema, selection_schema
from tests.live.schema_files import FOLDER
from tests.live.support import accept, batch, demo_changes, fruit, upsert
from tests.support import needs

CHANGE = Draft202012Validator(change_schema())
SELECTION = Draft202012Validator(selection_schema())

GOOD = [
    {"type": "configure", "k": 3, "measure": "mst", "metric": "jaccard", "algorithm": "local-search-2"},
    {"type": "configure", "lambda": 1, "diversity": None, "quotas": {"*": {"max": 2}}, "measure": None},
    {"type": "configure", "coverage": [{"kind": "top", "p": 2}, {"kind": "sqrt"}, {"kind": "saturate", "share": 0.5}]},
    {"type": "upsert", "item": 7, "topics": {"x": 1}, "distances": {"b": 1}, "pinned": True, "meta": None, "id": 1},
    {"type": "relevance", "item": "a", "delta": -1, "time": "2026-05-01T12:00:00Z"},
    {"type": "distance", "a": "a", "b": "b", "value": None},
    {"type": "batch", "pool": "p", "time": 1.7e9, "events": [{"type": "remove", "item": "a"}, {"type": "optimize"}]},
]
BAD = [
    {},
    {"type": "upsrt", "item": "a"},
    {"type": "configure", "lamda": 1},
    {"type": "configure", "lambda": 1, "diversity": 0.5},
    {"type": "configure", "k": 0},
    {"type": "configure", "measure": "max"},
    {"type": "configure", "metric": "hamming"},
    {"type": "configure", "algorithm": "best"},
    {"type": "configure", "coverage": [{"kind": "top"}]},
    {"type": "configure", "coverage": [{"kind": "cube"}]},
    {"type": "upsert", "item": ""},
    {"type": "upsert", "item": "a", "vector": []},
    {"type": "upsert", "item": "a", "pool": ""},
    {"type": "relevance", "item": "a"},
    {"type": "relevance", "item": "a", "value": 1, "delta": 1},
    {"type": "distance", "a": "a", "b": "b", "value": -1},
    {"type": "batch", "events": [{"type": "drop"}]},
    {"type": "batch", "events": [{"type": "optimize", "id": "x"}]},
]


@pytest.mark.parametrize("name", SCHEMAS)
def test_the_file_and_the_route_give_what_the_code_does(daemon, name):
    schema = SCHEMAS[name]()
    Draft202012Validator.check_schema(schema)
    assert json.loads((FOLDER / name).read_bytes()) == schema, "run: python -m tests.live.schema_files"
    assert daemon.get(f"/v1/schemas/{name}").json() == schema


def test_an_unknown_schema_gets_the_nearest_name(daemon):
    answer = daemon.get("/v1/schemas/changes.json")
    assert answer.status == 404
    assert '"change.json"' in answer.json()["error"]


def test_a_newly_registered_name_is_in_the_schema(monkeypatch):
    monkeypatch.setitem(MEASURES, "max", MEASURES["sum"])
    assert Draft202012Validator(change_schema()).is_valid({"type": "configure", "measure": "max"})


@pytest.mark.parametrize("change", GOOD + BAD, ids=json.dumps)
def test_the_schema_and_a_pool_take_the_same_changes(change):
    try:
        streamdiv.Pool().apply(change)
    except Rejected:
        taken = False
    else:
        taken = True
    assert CHANGE.is_valid(change) == taken == (change in GOOD)


@pytest.mark.parametrize("name", ["front-page", "movie-audiences", "movie-ratings", "genre-shelves"])
def test_real_changes_are_valid(name):
    with gzip.open(needs.shared(f"data/streams/{name}.jsonl.gz")) as lines:
        for line in islice(lines, 1 if name == "movie-audiences" else 20):
            CHANGE.validate(json.loads(line))


def test_the_demos_changes_are_valid():
    for pool in STREAMS:
        for change in islice(demo_changes(pool, 30), 1, None):
            CHANGE.validate(change)


def test_real_selections_are_valid(daemon):
    accept(daemon, [fruit("valid"), batch("valid-empty"), batch("valid-negative", upsert(1, -5))])
    for pool in ("valid", "valid-empty", "valid-negative"):
        SELECTION.validate(daemon.selection(pool))
    assert not SELECTION.is_valid(daemon.selection("valid") | {"bound": None})
    assert set(SELECTION.schema["required"]) == set(daemon.selection("valid"))
