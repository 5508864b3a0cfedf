import json
import random
from datetime import UTC, datetime

import numpy as np
import pytest

from streamdiv.schema.changes import Configure
from streamdiv.schema.codec import convert_change, decode_change, encode_change
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.limits import Limits
from streamdiv.schema.settings import Settings

VALID = [
    {"pool": "news", "type": "configure", "k": 12, "lambda": None, "quotas": {"*": {"max": 4}}},
    {"type": "upsert", "item": 7, "vector": [0.1, 2], "distances": {"b": 1}, "group": None, "meta": {"title": "é"}},
    {"type": "relevance", "item": "a", "delta": -0.5, "time": "2026-05-01T14:00:00+02:00", "id": 9},
    {"type": "batch", "events": [{"type": "distance", "a": 1, "b": "c", "value": None}, {"type": "remove", "item": 1}]},
    {"type": "optimize", "budget": 100, "time": 1_777_636_800_000},
    {"type": "drop"},
]


@pytest.mark.parametrize("change", VALID)
def test_a_change_reads_back_from_its_encoding(change):
    decoded = decode_change(json.dumps(change).encode())
    assert decoded == convert_change(change) == decode_change(encode_change(decoded))


@pytest.mark.parametrize(
    "time", ["2026-05-01T12:00:00Z", "2026-05-01T14:00:00+02:00", 1_777_636_800, 1_777_636_800_000.0]
)
def test_times_become_epoch_seconds(time):
    assert convert_change({"type": "optimize", "time": time}).time == 1_777_636_800


def test_python_values_are_taken():
    moment = datetime(2026, 5, 1, 12, tzinfo=UTC)
    change = {"type": "upsert", "item": np.int64(3), "relevance": np.float32(0.5), "vector": np.ones(2), "time": moment}
    typed = convert_change(change | {"distances": {4: 1}})
    assert (typed.item, typed.relevance, typed.vector, typed.distances) == ("3", 0.5, [1, 1], {"4": 1})
    assert typed.time == moment.timestamp()


@pytest.mark.parametrize(
    ("raw", "reason"),
    [
        (None, "the message has no value"),
        (b"", "the message is empty"),
        (b'{"type":"drop"', "not valid JSON"),
        (b'{"type":"remove","item":"\xff"}', "not valid UTF-8: byte 25 is 0xff"),
        (b"[1]", "[1] is not a JSON object"),
        (b"[" * 100_000, "nested too deeply"),
        (b"{}", "type is missing"),
        (b'{"type":"upsrt"}', 'unknown type "upsrt"; the nearest valid one is "upsert"'),
        (b'{"type":"configure","lamda":1}', 'unknown setting "lamda"; the nearest valid one is "lambda"'),
        (b'{"type":"upsert","item":"a","relevence":1}', 'the nearest valid one is "relevance"'),
        (b'{"type":"upsert","item":"a","relevance":NaN}', 'relevance: NaN is not a finite number (item "a")'),
        (b'{"type":"upsert","item":"a","vector":[1,1e999]}', "vector[1]: Infinity is not a finite number"),
        (b'{"type":"upsert","item":"a","vector":[]}', "vector: [] is not a non-empty array"),
        (b'{"type":"upsert","item":"a","topics":{"x":-1}}', 'topics["x"]: -1 is not a number from 0'),
        (b'{"type":"upsert","item":"a","distances":{"a":2}}', 'from "a" to itself'),
        (b'{"type":"upsert","item":true}', "item: true is not"),
        (b'{"type":"upsert","item":""}', 'item: "" is not a non-empty string'),
        (b'{"type":"relevance","item":"a"}', "exactly one of value and delta"),
        (b'{"type":"relevance","item":"a","value":"1"}', 'value: "1" is not a number'),
        (b'{"type":"distance","a":1,"b":"1","value":1}', 'a and b are both "1"'),
        (b'{"type":"distance","a":1,"b":2}', "value is missing"),
        (b'{"type":"configure","lambda":1,"diversity":0}', "both given"),
        (b'{"type":"configure","diversity":1.5}', "diversity: 1.5 is not a number from 0 to 1"),
        (b'{"type":"configure","quotas":{"a":{"mx":1}}}', 'quotas["a"]: unknown field "mx"'),
        (b'{"type":"optimize","time":"2026-05-01T12:00:00"}', "is not RFC 3339"),
        (b'{"type":"optimize","time":"2201-01-01T00:00:00Z"}', "between the years 1 and 2200"),
        (b'{"type":"drop","pool":""}', "1 to 200 bytes"),
        (b'{"type":"batch","events":[{"type":"drop"}]}', 'events[0]: a "drop" cannot be part of a batch'),
        (b'{"type":"batch","events":[{"type":"optimize","id":1}]}', 'events[0].id: "1" belongs on the batch'),
        (b'{"type":"snapshot","version":1}', 'unknown type "snapshot"'),
    ],
)
def test_the_reason_names_the_field_and_the_value(raw, reason):
    with pytest.raises(Rejected) as caught:
        decode_change(raw)
    assert reason in str(caught.value)


def test_a_long_message_is_refused_unread():
    with pytest.raises(Rejected, match="101 bytes; the limit message_bytes is 100"):
        decode_change(b"x" * 101, Limits(message_bytes=100))


def test_damaged_bytes_are_read_or_rejected_in_one_short_line():
    draw, rejected = random.Random(0), 0
    pieces = [b"", b"null", b"[]", b"{}", b'"\\ud800"', b"-1e400", b"9" * 5000, b"\\n", b"\x00", b"true", b'"', b"\xc3"]
    for _ in range(5000):
        raw = bytearray(json.dumps(draw.choice(VALID)).encode())
        for _ in range(draw.randint(1, 2)):
            at = draw.randrange(len(raw) + 1)
            raw[at : at + draw.choice([0, 1, 3, 6])] = draw.choice([*pieces, draw.randbytes(1)])
        try:
            change = decode_change(bytes(raw))
        except Rejected as error:
            rejected += 1
            assert str(error).isprintable() and len(str(error)) < 400
        else:
            assert decode_change(encode_change(change)) == change
    assert 3000 < rejected < 5000


def test_values_are_shown_short_and_without_control_characters():
    assert show("a\n\x1b[2J\u202e") == '"a\\n\\u001b[2J\\u202e"'
    assert len(show("x" * 10**6)) < 100


def test_configure_has_every_setting():
    assert Configure.__struct_encode_fields__[3:] == Settings.__struct_encode_fields__
