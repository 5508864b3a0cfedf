import json
import random
from contextlib import suppress

import pytest

from streamdiv.lab.files.records import LONGEST
from streamdiv.schema.codec import convert_change, decode_change
from streamdiv.schema.errors import Rejected
from streamdiv.schema.text import Unreadable
from tests.lab.forms import ENCODED, TABLE_FORMS, delimited
from tests.support.logs import read_log

NOON = 1777636800  # 2026-05-01T12:00:00Z
CHANGES = [
    {"type": "configure", "k": 2, "diversity": 0.25, "quotas": {"*": {"max": 1}}, "ttl": None},
    {"type": "upsert", "item": "007", "relevance": 1.234, "group": "café", "vector": [0.5, -2], "time": NOON},
    {"type": "upsert", "item": "NA", "pinned": True, "meta": {"title": 'A, "b"; c'}, "vector": [1, 0], "id": "01"},
    {"type": "relevance", "item": "NA", "value": 0.5, "pool": "null"},
    {"type": "relevance", "item": "007", "delta": -1},
    {"type": "distance", "a": "007", "b": "NA", "value": None},
    {"type": "remove", "item": "1e5"},
]
HEADER = "type item relevance group x1 x2 time pinned title id pool value delta a b k diversity quotas ttl"
ROWS = [HEADER.split()] + [
    [cells.get(name, "") for name in HEADER.split()]
    for cells in (
        {"type": "configure", "k": "2.0", "diversity": "0.25", "quotas": '{"*": {"max": 1}}', "ttl": "null"},
        {"type": "upsert", "item": "007", "relevance": "1.234", "group": "café", "x1": "0.5", "x2": "-2"}
        | {"time": "2026-05-01T12:00:00Z"},
        {"type": "Upsert", "item": "NA", "pinned": "TRUE", "title": 'A, "b"; c', "x1": "1", "x2": "0", "id": "01"},
        {"type": "relevance", "item": "NA", "relevance": "0.5", "pool": "null"},
        {"type": "relevance", "item": "007", "delta": "-1"},
        {"type": "distance", "a": "007", "b": "NA", "value": "null"},
        {"type": "remove", "item": "1e5"},
    )
]


def as_lines(changes, **style):
    return "".join(json.dumps(change, ensure_ascii=False, **style) + "\n" for change in changes)


JSON_LAYOUTS = {
    "lines": as_lines,
    "array": lambda changes: as_lines([changes]),
    "indented array": lambda changes: as_lines([changes], indent=2),
    "indented objects": lambda changes: as_lines(changes, indent=2),
    "array of lines with a last comma": lambda changes: "[\n" + as_lines(changes).replace("\n", ",\n") + "]\n",
    "in a code fence": lambda changes: f"```json\n{as_lines(changes)}```\n",
    "as an API answers": lambda changes: as_lines([{"count": len(changes), "changes": changes}], indent=2),
    "keys in capitals": lambda changes: as_lines({f"{k.title()} ": v for k, v in each.items()} for each in changes),
}


def contents(path, **hints):
    return [entry.content for entry in read_log(path, **hints)]


def assert_is_the_log(path):
    entries = list(read_log(path))
    assert [entry.content for entry in entries] == list(map(convert_change, CHANGES))
    assert all(decode_change(entry.raw) == entry.content and b"\n" not in entry.raw for entry in entries)


@pytest.mark.parametrize("layout", JSON_LAYOUTS)
@pytest.mark.parametrize("form", ENCODED)
def test_json_in_any_form(save, layout, form):
    assert_is_the_log(save(ENCODED[form](JSON_LAYOUTS[layout](CHANGES))))


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_csv_in_any_form(save, form):
    assert_is_the_log(save(TABLE_FORMS[form](ROWS)))


def test_columns_in_any_order(save):
    assert_is_the_log(save(delimited(row[::-1] for row in ROWS)))
    assert contents(save("item,x10,x2,x1\na,10,2,1"))[0].vector == [1, 2, 10]


def timed(save, time, as_csv):
    return save(delimited([["type", "time"], ["optimize", time]]) if as_csv else [{"type": "optimize", "time": time}])


@pytest.mark.parametrize("as_csv", [False, True])
@pytest.mark.parametrize(
    "time",
    [
        *("2026-05-01 12:00:00Z", "2026-05-01t17:30:00+05:30", "2026-05-01T13:00:00+0100", "2026-05-01 08:00:00-04"),
        *("2026-05-01 12:00:00 UTC", "2026-05-01 12:00:00,000 +0000", "20260501T120000Z", "2026/5/1 12:00 GMT"),
        *("Fri, 01 May 2026 14:00:00 +0200", "May 1, 2026 12:00 PM UTC", "1-May-2026 12:00Z", "01.05.2026 12:00Z"),
        *(str(NOON), str(NOON * 1000), f"{NOON}.0"),
    ],
)
def test_spellings_of_a_time(save, caplog, time, as_csv):
    assert contents(timed(save, time, as_csv))[0].time == NOON
    assert not caplog.messages


@pytest.mark.parametrize("as_csv", [False, True])
def test_times_that_leave_something_open(save, caplog, as_csv):
    assert contents(timed(save, "2026-05-01 12:00", as_csv))[0].time == NOON
    assert "names no zone" in caplog.text
    path = timed(save, "05/01/2026 12:00", as_csv)
    assert "--dates" in str(contents(path)[0])
    assert contents(path, dates="mdy")[0].time == NOON
    assert contents(path, dates="dmy")[0].time == NOON - 116 * 86400
    assert contents(timed(save, "13/05/2026 12:00 am", as_csv))[0].time == NOON + 11.5 * 86400
    for time in ("2026-02-30 12:00", "2026-05-01 12:00 EST", "5/1/26", "yesterday", "2026-05-01 13:00 pm"):
        assert f'"{time}" is not a time' in str(contents(timed(save, time, as_csv))[0])


@pytest.mark.parametrize(("time", "remark"), [("46143.5", "may be a date"), ("1.77764E+12", "looks rounded")])
def test_times_that_a_spreadsheet_has_changed_are_remarked_on(save, caplog, time, remark):
    contents(timed(save, time, as_csv=True))
    assert f'line 2: time "{time}" {remark}' in caplog.text


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (b"A title", "not valid JSON"),
        (b'A 5" title', "not valid JSON"),
        (b'{"type":"remove",', "not valid JSON"),
        (b'{"type":"remove","item":"\xcd\xee\xe2\xee"}', "byte 0xcd"),
        (b'{"type":"upsert","item":"a","relevence":1}', '"relevance"'),
        (b'{"type":"upsert","item":"a","relevance":NaN}', "relevance: NaN is not a finite number"),
        (b'{"type":"upsert","item":"a","Item":"b"}', 'unknown field "Item"'),
        (b'{"type":"round","version":2}', "version 2"),
        (b'{"type":"upsert","meta":' + b"[" * 100_000, "nested too deeply"),
        (b'{"type":"remove","item":"' + b"a" * 2 * LONGEST + b'"}', "message_bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_line_has_its_number_and_reason_and_the_next_is_read(save, line, reason):
    bad, good = read_log(save(b"\n" + line + b'\n{"type":"drop"}'))
    assert (bad.number, good.number, good.raw) == (2, 3, b'{"type":"drop"}')
    assert reason in str(bad.content)
    with pytest.raises(Rejected):
        decode_change(bad.raw)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("upsert;a;1.234", '"1.234" may be 1.234 or 1234; give --decimal'),
        ("upsert;a;#N/A", 'relevance: "#N/A" is not a finite number'),
        ("upsert;a;1;2", "the row has 4 cells, but the header on line 1 has 3"),
        ("upsert;;1", "item is missing"),
    ],
)
def test_a_bad_row_has_its_line_and_reason_and_the_next_is_read(save, row, reason):
    _, bad, good = read_log(save(f'type;item;relevance\nremove;"two\nlines"\n{row}\ndrop'))
    assert (bad.number, good.raw) == (4, b'{"type":"drop"}')
    assert reason in str(bad.content)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("type,item,relevence\nupsert,a,1", 'line 1: unknown column "relevence".*"relevance"'),
        ("type,item,Item ,ITEM\n".replace("item", "iTem"), "line 1: columns 2 and 3"),
        ("name,score\na,1", "line 1: a log is JSON Lines, or a table with a type or an item column"),
        ('type,item\nremove,"a\nremove,b', "line 2: a quoted cell does not end"),
        ('[{"type":"drop"},\n{"type" "drop"}]', "line 2: not valid JSON"),
        ('[{"type":"drop"},\n{"type":"drop"}', "line 2: the array is never closed"),
    ],
)
def test_a_fault_in_the_whole_file_stops_it(save, content, cause):
    with pytest.raises(Unreadable, match=cause):
        contents(save(content))


def test_other_columns_are_named_and_a_plain_table_is_upserts(save, caplog):
    assert contents(save("item,author\na,b")) == [convert_change({"type": "upsert", "item": "a"})]
    assert 'ignoring the columns "author"' in caplog.text


def test_an_empty_log_has_no_entries(save):
    assert contents(save("")) == contents(save("\n \n")) == contents(save("[]")) == []


def test_a_long_array_on_one_line_is_read_in_pieces(save):
    changes = [{"type": "remove", "item": f"{number}]}}" + "é" * 500} for number in range(5000)]
    entries = list(read_log(save(as_lines([changes]))))
    assert [entry.content.item for entry in entries] == [change["item"] for change in changes]
    assert entries[-1].place == "line 1, change 5000"


@pytest.mark.parametrize("clean", [as_lines(CHANGES), as_lines([CHANGES], indent=1), delimited(ROWS)], ids=len)
def test_damaged_logs_give_only_reasons(save, clean):
    chance, read = random.Random(0), 0
    for _ in range(150):
        damaged = bytearray(clean.encode())
        for _ in range(3):
            damaged[chance.randrange(len(damaged))] = chance.choice(b'",;\n{}[]\\0\x00\xe9\xff')
        with suppress(Unreadable):
            read += len(contents(save(bytes(damaged))))
    assert read
