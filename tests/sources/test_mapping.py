"""What a jq program or a function makes of records, and what is said when it is faulty."""

import sys

import pytest

from streamdiv.schema.errors import StreamdivError
from streamdiv.service.sources.source import SourceRecord
from tests.sources.support import ECHO, convert, echoed, make_source

MAPS = """
import datetime
import numpy

def click(event):
    if event.value is None:
        return None
    return {"type": "relevance", "item": event.value["id"], "delta": numpy.float32(1 / event.value.get("by", 1))}

def several(event):
    for pool in event.value:
        yield {"pool": pool, "type": "optimize", "time": datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)}

def everything(event):
    meta = {name: getattr(event, name) for name in ("value", "key", "topic", "time", "headers")}
    return [{"type": "upsert", "item": 1, "meta": meta}]

SAME = {"type": "optimize"}

def same(event):
    return SAME

def leave(event):
    raise SystemExit(3)
"""


@pytest.fixture
def site(tmp_path, monkeypatch):
    (tmp_path / "site_maps.py").write_text(MAPS)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield tmp_path
    sys.modules.pop("site_maps", None)


@pytest.mark.parametrize(
    "mapping",
    [
        """map = '{type: "upsert", item: 1, meta: {value: ., key: $key, topic: $topic, time: $time, $headers}}'""",
        'function = "site_maps:everything"',
    ],
)
async def test_a_mapping_sees_all_five_parts_and_the_pool_is_never_the_key(site, mapping):
    record = SourceRecord(
        b'{"a": 1}', b"user-7", "clicks", 1700000000.5, [("via", b"app"), ("none", None), ("odd", b"\xff")]
    )
    headers = {"via": "app", "none": None, "odd": "\ufffd"}
    meta = {"value": {"a": 1}, "key": "user-7", "topic": "clicks", "time": 1700000000.5, "headers": headers}
    assert await convert(make_source(site, mapping), record) == [
        [{"type": "upsert", "item": 1, "meta": meta, "pool": "default", "time": 1700000000.5}]
    ]


async def test_a_change_keeps_its_own_pool_and_time_and_else_gets_those_of_its_source_and_record(tmp_path):
    source = make_source(tmp_path, """pool = "front"\nmap = '{type: "optimize", pool, time}'""")
    records = SourceRecord(b"{}", time=5.0), SourceRecord(b'{"pool": "other", "time": 9}', time=5.0)
    assert [(each["pool"], each["time"]) for (each,) in await convert(source, *records)] == [("front", 5), ("other", 9)]


@pytest.mark.parametrize(
    ("key", "seen"),
    [(b'{"id": 7}', {"id": 7}), (b"7", 7), (b"a7", "a7"), (b"1e5", "1e5"), (b"007", "007"), (b"", ""), (None, None)],
)
async def test_a_key_is_json_where_it_can_be_and_otherwise_text(tmp_path, key, seen):
    assert await echoed(make_source(tmp_path, ECHO), SourceRecord(None, key), part="key") == [seen]


@pytest.mark.parametrize("number", [2**53 + 1, -(2**63), 2**64 + 1, 10**30 + 7])
@pytest.mark.parametrize(
    "mapping",
    [
        """map = '{type: "relevance", item: .id, delta: 1}'""",
        """map = '{type: "relevance", item: (.id | tostring), delta: 1}'""",
        """map = '{type: "relevance", item: $key, delta: 1}'""",
        'function = "site_maps:click"',
    ],
)
async def test_long_integer_ids_survive(site, mapping, number):
    ((change,),) = await convert(make_source(site, mapping), SourceRecord(b'{"id": %d}' % number, b"%d" % number))
    assert str(change["item"]) == str(number)


@pytest.mark.parametrize(
    ("program", "count"),
    [("empty", 0), ("null", 0), ("[]", 0), (".", 1), (". # a comment", 1), ("., .", 2), ("[., null, .], .", 3)],
)
async def test_a_record_gives_any_number_of_changes(tmp_path, program, count):
    (changes,) = await convert(make_source(tmp_path, f"map = '{program}'"), {"type": "optimize"})
    assert changes == [{"type": "optimize", "pool": "default"}] * count


async def test_a_function_may_return_nothing_or_yield_and_its_objects_are_left_alone(site):
    assert await convert(make_source(site, 'function = "site_maps:click"'), SourceRecord(None)) == [[]]
    (changes,) = await convert(make_source(site, 'function = "site_maps:several"'), ["a", "b"])
    assert changes == [{"pool": pool, "type": "optimize", "time": "2020-01-01T00:00:00Z"} for pool in "ab"]
    same = await convert(
        make_source(site, 'function = "site_maps:same"'), SourceRecord(None, time=1), SourceRecord(None, time=2)
    )
    assert [change["time"] for (change,) in same] == [1, 2]


@pytest.mark.parametrize(
    ("program", "record", "reason"),
    [
        (".", b"{nope", "not valid JSON: object keys must be strings (byte 1)"),
        (".", b"", "not valid JSON"),
        (".", b'"\xff"', "not valid JSON"),
        (".", b"\0\0\0\0\1\2\x80", 'it has Confluent\'s framing, so try format = "avro"'),
        (".", b"[" * 100_000, "not valid JSON"),
        (".", b" " * (16 * 2**20 + 1), "the limit message_bytes"),
        (".a.b", {"a": 3}, "the map failed: Cannot index number with"),
        ('error("no id")', {}, "the map failed: no id"),
        ("halt_error", {}, "the map halted"),
        ("repeat(.)", {"type": "optimize"}, "it gives more than 10,000 changes"),
        (".", 3, "its change: 3 is not an object"),
        (".", {"type": "remove"}, "item"),
        ("., {type: 1}", {"type": "optimize"}, "change 2: "),
        (".", {"type": "optimize", "pool": 5}, "pool"),
    ],
    ids=lambda value: repr(value)[:20],
)
async def test_a_bad_record_is_rejected_whole_and_the_rest_go_on(tmp_path, program, record, reason):
    source = make_source(tmp_path, f"""map = 'if . == "good" then {{type: "optimize"}} else {program} end'""")
    before, result, after = await convert(source, "good", record, "good")
    assert reason in result
    assert before == after == [{"type": "optimize", "pool": "default"}]


async def test_a_function_that_raises_rejects_its_record_and_is_named_with_its_line(site):
    failed, good = await convert(make_source(site, 'function = "site_maps:click"'), {"id": 1, "by": 0}, {"id": 1})
    assert failed == "site_maps:click failed: ZeroDivisionError: division by zero (site_maps.py, line 8)"
    assert good[0]["delta"] == 1
    assert "SystemExit" in (await convert(make_source(site, 'function = "site_maps:leave"'), {}))[0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("map = '''\n  .after\n  | {item: .id,, }\n'''", "line 4: source test: line 2 of the map: syntax error"),
        ("topic = 't'\nmap = '$kye'", 'line 3: source test: line 1 of the map: $kye is not defined, in "$kye"'),
        ("map = '''.\n | nope'''", "line 3: source test: line 2 of the map: nope/0 is not defined"),
        ("map = '1)], [limit(1; 2'", "syntax error"),
        ('function = "no_such_module:f"', "line 1: source test: no_such_module:f cannot be loaded: ModuleNotFound"),
        ('function = "site_maps:clik"', "has no attribute 'clik'"),
        ('function = "site_maps:SAME"', "not a function"),
        ('function = "broken_maps:f"', "broken_maps.py, line 2"),
        ('function = "maps.py"', 'line 2: source test: function: "maps.py" is not MODULE:NAME'),
        ("", "give exactly one of map and function"),
        ("map = '.'\nfunction = 'a:b'", "give exactly one of map and function"),
        ("map = ' '", "map is empty"),
        ("map = '.'\ntopics = 'a'", 'line 3: source test: unknown key "topics"; the nearest valid one is "topic"'),
        ("map = '.'\ntopic = ['a']", 'topic: ["a"] is not text in quotes'),
        ("map = '.'\ntopic = 'a,b'", "is no Kafka topic name"),
        ("map = '.'\nmqtt = 'a/#/b'", "is not a topic filter"),
        ("map = '.'\nformat = 'xml'", "is not one of json, avro, protobuf"),
        ("map = '.'\nstart = 'latest'", "start is for a Kafka topic"),
        ("map = '.'\nschema = 'a.avsc'", "schema needs format"),
        ("map = '.'\nformat = 'avro'", "format avro needs --schema-registry"),
        ("map = '.'\nformat = 'avro'\nschema = 'a.avsc'", "a.avsc cannot be used as avro schema: No such file"),
    ],
)
def test_a_faulty_source_is_refused_with_its_line(site, lines, message):
    (site / "broken_maps.py").write_text("def f(event):\n    return {\n")
    with pytest.raises(StreamdivError) as refusal:
        make_source(site, lines)
    assert message in str(refusal.value)
    assert str(refusal.value).startswith(f"{site / 'site.toml'}, line ")
