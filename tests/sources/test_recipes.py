"""The recipes in docs/sources.md, as they are written there."""

import json
import re
import tomllib

import pytest

from streamdiv.service.config.sources import SourceOptions
from streamdiv.service.sources.source import SourceRecord
from tests.sources.support import convert, make_source
from tests.support.needs import ROOT

PAGE = (ROOT / "docs" / "sources.md").read_text()
RECIPES = dict(re.findall(r"```toml\n\[source\.(\w+)\]\n(.*?)```", PAGE, re.DOTALL))
ROW = {"id": 2**62 + 1, "title": "A lamp", "rating": 4.5}
UPSERT = {"type": "upsert", "item": ROW["id"], "relevance": 4.5, "meta": {"title": "A lamp"}, "pool": "default"}
REMOVE = {"type": "remove", "item": ROW["id"], "pool": "default"}
SALE = {"specversion": "1.0", "type": "com.example.sale", "source": "/till/1", "id": "9", "subject": "lamp"}
SALE["time"] = "2026-01-01T00:00:00Z"


def test_the_table_of_keys():
    internal = {"name", "file", "line", "map_line"}
    assert set(re.findall(r"^\| `(\w+)` \|", PAGE, re.MULTILINE)) == set(SourceOptions.__struct_fields__) - internal
    assert all("topic" in tomllib.loads(recipe) for recipe in RECIPES.values())


async def test_a_plain_click(tmp_path):
    click = json.loads(re.search(r"A plain click, such as `(.*)`", PAGE)[1])
    change = {"type": "relevance", "item": 7, "delta": 1, "time": 1767225600000, "pool": "default"}
    assert await convert(make_source(tmp_path, RECIPES["clicks"]), click) == [[change]]


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize(
    ("event", "changes"),
    [
        *(({"op": op, "before": None, "after": ROW}, [UPSERT]) for op in "cr"),
        ({"op": "u", "before": ROW | {"rating": 1}, "after": ROW}, [UPSERT]),
        ({"op": "d", "before": ROW, "after": None}, [REMOVE]),
        ({"op": "d", "before": None, "after": None}, [REMOVE]),
        (None, [REMOVE]),
        ({"op": "t", "source": {"table": "products"}}, []),
    ],
)
async def test_debezium(tmp_path, wrapped, event, changes):
    def encode(payload):
        return json.dumps({"schema": {"type": "struct"}, "payload": payload} if wrapped else payload).encode()

    record = SourceRecord(event and encode(event), encode({"id": ROW["id"]}))
    assert await convert(make_source(tmp_path, RECIPES["rows"]), record) == [changes]


@pytest.mark.parametrize("prefix", [None, "ce_", "ce-", ""], ids=["structured", "Kafka", "HTTP", "MQTT"])
async def test_cloudevents(tmp_path, prefix):
    def encode(event):
        if prefix is None:
            return event | {"data": {"count": 3}}
        return SourceRecord(b'{"count": 3}', headers=[(prefix + name, value.encode()) for name, value in event.items()])

    change = {"type": "relevance", "item": "lamp", "delta": 3, "time": SALE["time"], "id": "/till/1 9"}
    results = await convert(make_source(tmp_path, RECIPES["events"]), encode(SALE), encode(SALE | {"type": "other"}))
    assert results == [[change | {"pool": "default"}], []]
