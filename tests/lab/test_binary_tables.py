import gzip
import sys
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
import xlsxwriter

from streamdiv.lab.tables.items import Columns
from streamdiv.lab.tables.reading import read_items
from streamdiv.schema.text import Unreadable
from tests.support.logs import read_log

NOON = datetime(2026, 5, 1, 12, tzinfo=UTC)
HEADER = ["item", "relevance", "group", "vector"]
ROWS = [["007", 1.234, "thé", [0.5, -2]], ["NA", 1200, None, [1, 0]]]


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yy hh:mm", "remove_timezone": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 1, [str(cell) if isinstance(cell, list) else cell for cell in row])
    return path


def arrow_stream(table, path):
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write(table)


def arrow(write):
    return lambda path, rows: write(
        pa.Table.from_pylist([dict(zip(rows[0], row, strict=True)) for row in rows[1:]]), path
    )


WRITERS = {
    "xlsx": lambda path, rows: workbook(path, Sheet1=rows),
    "parquet": arrow(pyarrow.parquet.write_table),
    "arrow": arrow(pyarrow.feather.write_feather),
    "arrow stream": arrow(arrow_stream),
}


@pytest.fixture(params=WRITERS)
def write(request):
    def write(rows, path="table"):
        WRITERS[request.param](path, rows)
        return path

    return write


def test_items(write, save):
    path = write([HEADER, *ROWS])
    for each in (path, save(gzip.compress(Path(path).read_bytes()))):
        items = read_items(each, Columns())
        assert (
            list(map(list, zip(items.ids, items.relevance, items.groups, items.vectors.tolist(), strict=True))) == ROWS
        )


def test_a_log(write):
    rows = [["type", "item", "time", "pinned"], ["upsert", 7.0, NOON, True], ["remove", None, None, None]]
    upsert, bad = read_log(write(rows))
    assert (upsert.content.item, upsert.content.time, upsert.content.pinned) == ("7", NOON.timestamp(), True)
    assert bad.place in ("row 2", "row 3") and "item is missing" in str(bad.content)


def test_distances(write):
    pairs = write([["a", "b", "km"], ["NA", "007", 1.234]], "pairs")
    assert read_items(write([HEADER, *ROWS]), Columns(), pairs).distances[0, 1] == 1.234


def test_a_file_that_was_cut_short(write, save):
    whole = Path(write([HEADER, *ROWS])).read_bytes()
    with pytest.raises(Unreadable, match=r"^file .*cannot be read"):
        read_items(save(whole[:-30]), Columns())


def test_a_missing_column_is_named_beside_those_there(write):
    with pytest.raises(Unreadable, match=r'unknown column "relevance".*"relevancy"'):
        read_items(write([["item", "relevancy"], ["a", 1]]), Columns())


def test_without_the_extra_the_message_names_it(write, monkeypatch):
    path = write([HEADER, *ROWS])
    for module in ("pyarrow", "python_calamine"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(Unreadable, match=r"in your clone of streamdiv, run: pip install '\.\[tables\]'"):
        read_items(path, Columns())


def test_the_sheet_is_the_one_with_the_columns_or_else_is_asked_for(cli):
    table = [[], ["Best of May"], [], HEADER, *ROWS, ["Total", 1201.234]]
    assert read_items(workbook("one", Notes=[["Read me"]], Empty=[], May=table), Columns()).ids == ["007", "NA"]
    path = workbook("two", May=table, June=[[], [], HEADER, ["a", "high"]])
    assert 'the sheets "May", "June"; choose one with --sheet' in cli("select", path).err
    assert cli("select", path, "--sheet", "May", "--json").lines[0]["items"] == ["NA", "007"]
    assert 'two, row 4: column "relevance": "high"' in cli("select", path, "--sheet", "June").err
    assert 'unknown sheet "july"' in cli("replay", path, "--sheet", "july").err


def test_arrow_s_own_types():
    columns = {
        "item": pa.array(["a"]).dictionary_encode(),
        "time": pa.array([int(NOON.timestamp()) * 10**9 + 1], pa.timestamp("ns", "Europe/Oslo")),
        "vector": pa.array([[0.5, 1]], pa.list_(pa.float32(), 2)),
        "topics": pa.array([[("sport", 1.0)]], pa.map_(pa.string(), pa.float64())),
    }
    pyarrow.parquet.write_table(pa.table(columns), "table")
    (upsert,) = (entry.content for entry in read_log("table"))
    assert (upsert.item, upsert.time, upsert.vector, upsert.topics) == ("a", NOON.timestamp(), [0.5, 1], {"sport": 1})
