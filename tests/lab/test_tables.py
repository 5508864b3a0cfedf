import json

import numpy as np
import pytest

from streamdiv.lab.files.cells import Numbers
from streamdiv.lab.tables.items import Columns
from streamdiv.lab.tables.reading import read_items
from streamdiv.schema.errors import Rejected
from streamdiv.schema.text import Unreadable
from tests.lab.forms import ENCODED, TABLE_FORMS, delimited

IDS, GROUPS = ["007", "NA", "café"], ["1.0x", None, "thé"]
RELEVANCE, VECTORS = [1.234, -0.5, 1200], [[0.5, -2], [1, 0], [3.25, 4]]
DISTANCES = [[0, 1.234, 0.5], [1.234, 0, 2], [0.5, 2, 0]]
FIELDS = list(zip(IDS, RELEVANCE, GROUPS, VECTORS, strict=True))

IN_COLUMNS = [["item", "relevance", "group", "x1", "x2"]] + [
    [i, str(r), g or "", *map(str, v)] for i, r, g, v in FIELDS
]
IN_A_CELL = [["item", "relevance", "group", "vector"]] + [[i, str(r), g or "", str(v)] for i, r, g, v in FIELDS]
RECORDS = [dict(zip(IN_A_CELL[0], fields, strict=True)) for fields in FIELDS]
MATRIX = [["", *IDS]] + [[item, *map(str, row)] for item, row in zip(IDS, DISTANCES, strict=True)]
COORDINATES = Columns(vector=("x*",))


def assert_is_the_table(items):
    assert (items.ids, items.groups) == (IDS, GROUPS)
    assert (items.relevance.tolist(), items.vectors.tolist()) == (RELEVANCE, VECTORS)


@pytest.fixture
def matrix(save):
    def matrix(content):
        return read_items(save(delimited(IN_COLUMNS)), Columns(), save(content, "matrix")).distances.tolist()

    return matrix


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_tables_in_any_form(save, matrix, form):
    assert_is_the_table(read_items(save(TABLE_FORMS[form](IN_COLUMNS)), COORDINATES))
    assert_is_the_table(read_items(save(TABLE_FORMS[form](IN_A_CELL)), Columns()))
    assert matrix(TABLE_FORMS[form](MATRIX)) == DISTANCES


@pytest.mark.parametrize("form", ENCODED)
def test_json_in_any_form(save, form):
    lines = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in RECORDS)
    for text in (lines, lines.replace('"item"', '"Item "', 1), json.dumps(RECORDS, ensure_ascii=False, indent=1)):
        assert_is_the_table(read_items(save(ENCODED[form](text)), Columns()))


def test_what_pandas_and_excel_add(save, caplog):
    rows = [["", "item", "relevance", "group", "x1", "x2"]] + [[n, *row] for n, row in enumerate(IN_COLUMNS[1:])]
    rows[1][1] = '="007"'
    assert_is_the_table(read_items(save(delimited([*rows, ["Total", "", "1200.734"]])), Columns(vector=("*",))))
    assert 'line 5: left out the row "Total"' in caplog.text
    printed = [IN_A_CELL[0]] + [[*row[:3], str(np.array(v))] for row, v in zip(IN_A_CELL[1:], VECTORS, strict=True)]
    assert_is_the_table(read_items(save(delimited(printed)), Columns()))


def test_an_item_may_be_called_total(save):
    assert read_items(save("item,relevance\nShell,1\nBP,2\nTotal,2.5"), Columns()).ids == ["Shell", "BP", "Total"]


def test_groups_that_are_nearly_the_same_are_remarked_on(save, caplog):
    read_items(save("item,relevance,group\na,1,sport\nb,1,Sport"), Columns())
    assert caplog.messages == ['file, line 3: "Sport" and "sport" count as two groups']


def test_a_pattern_may_hold_a_range(save):
    items = read_items(save("item,relevance,X-0,X-5,X-9,x-ray\na,1,0,5,9,7"), Columns(vector=("x-[0-9]",)))
    assert items.vectors.tolist() == [[0, 5, 9]]


def test_a_first_row_of_numbers_is_not_taken_for_a_header(save):
    with pytest.raises(Unreadable, match=r"line 1: .* is the header missing"):
        read_items(save("0.5,1\n2,3"), Columns(item="", relevance="", vector=("*",)))


def test_columns_of_other_names_or_none(save):
    path = save("Movie ID,Mean-Rating,b,a\nm,4,1,2")
    items = read_items(path, Columns(item="movie id", relevance="mean_rating", vector=("a", "b")))
    assert (items.ids, items.relevance.tolist(), items.vectors.tolist()) == (["m"], [4], [[2, 1]])
    items = read_items(path, Columns(item="", relevance="", vector=("?",)))
    assert (items.ids, items.relevance) == (["0"], None)


@pytest.mark.parametrize(
    ("cells", "delimiter", "values"),
    [
        (["1.234", "2"], ",", [1.234, 2]),
        (["1,234", "0.5", "1,234,567.5"], ",", [1234, 0.5, 1234567.5]),
        (["1.234", "0,5", "1.234,5", "1\xa0234,5", "1,5E-1"], ";", [1234, 0.5, 1234.5, 1234.5, 0.15]),
        (["1.234", "0.125"], ";", [1.234, 0.125]),
        (["\N{MINUS SIGN}2", "\uff11\uff12", "1'234.5", ".5"], "\t", [-2, 12, 1234.5, 0.5]),
    ],
)
def test_numbers_follow_the_file_s_decimal_mark(cells, delimiter, values):
    numbers = Numbers(None, delimiter)
    numbers.learn(cells)
    assert list(map(numbers.read, cells)) == values
    for cell, value in zip(cells, values, strict=True):
        plain = numbers.read_plain([cell])
        assert plain is None or plain.tolist() == [value]


@pytest.mark.parametrize(
    "cell", ["", "nan", "inf", "1e999", "1_0", "5%", "(2)", "2-", "1,2,3", "5²", "1 2", "1|2", "1]", "true"]
)
@pytest.mark.parametrize("mark", ["point", "comma", None])
def test_what_is_not_a_number(cell, mark):
    assert Numbers(mark, ",").read_plain([cell]) is None
    with pytest.raises(Rejected):
        Numbers(mark, ",").read(cell)


def test_an_ambiguous_number_waits_for_the_option(save):
    path = save("item;relevance\na;1.234")
    with pytest.raises(Unreadable, match=r'file, line 2: column "relevance": "1.234" may be 1.234 or 1234'):
        read_items(path, Columns())
    assert [read_items(path, Columns(), decimal=mark).relevance[0] for mark in ("point", "comma")] == [1.234, 1234]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "file is empty"),
        ("item,relevance\n", "line 1: there are no rows"),
        ("item,relevence\na,1", 'line 1: unknown column "relevance".*"relevence".*--relevance'),
        ("item,relevance,relevance\na,1,2", "line 1: columns 2 and 3"),
        ("item,relevance\na,1\n\na,2", 'line 4: item "a" is on line 2 too'),
        ("item,relevance\n,1", 'line 2: column "item": the cell is empty'),
        ("item,relevance\na,", 'line 2: column "relevance": the cell is empty'),
        ("item,relevance\na,0,5", "line 2: the row has 3 cells"),
        ("item,relevance,group\na,1", "line 2: the row has 2 cells"),
        ("item,relevance,\na,0,5", "line 2: the row has 3 cells"),
        ("item,relevance,group,\na,1,g,\nb,0,5,g,", "line 3: the row has 5 cells"),
        ("item;relevance\na;0,5\nb;0.25", 'line 3: .*"0.25" does not go with the decimal comma'),
        ('item,relevance,vector\na,1,"[1,2]"\nb,1,[1]', "line 3: .*has 1 coordinates, but the first one has 2"),
        ("item,relevance,vector\na,1,[1. ... 2.]", "line 2: .*was shortened"),
        ("item,relevance,vector\na,1,[nan 1]", "line 2: .*not an array of finite numbers"),
        ('item,relevance,vector\na,3,"1,0"\nb,2,"0,1"', '"1,0" may be a vector, or one number .* --decimal'),
        ("item;relevance;vector\na;1;[0,5 1,5]", "line 2: .*not an array of finite numbers"),
        ("item,relevance\nНовости,1".encode("cp1251"), "line 2: byte 0xcd"),  # noqa: RUF001 (Cyrillic on purpose)
        ('{"item":"a","relevance":1}\n{"item":"b"}', 'line 2: column "relevance": the cell is empty'),
        ('{"item":"a","relevance":"0,5"}\n{"item":"b","relevance":1.234}', "line 1: .*decimal point"),
        ('{"item":"a","relevance":1}\n[1]', "line 2: .* is not a JSON object"),
    ],
)
def test_a_bad_table_is_stopped_with_its_line(save, content, cause):
    with pytest.raises(Unreadable, match=cause):
        read_items(save(content), Columns())


@pytest.mark.parametrize(
    "content",
    [
        '"007","NA","café"\n"007",0,1.234,0.5\n"NA",1.234,0,2\n"café",0.5,2,0',
        ",007,NA,café\n007\nNA,1.234\ncafé,0.5,2",
        "to,café,other,007,NA\nNA,2,9,,-\n007,0.5,9,0,1.234\nother,9,0,9,9\ncafé,0,9,,",
    ],
    ids=["as R writes it", "lower half", "another order, with more labels"],
)
def test_other_layouts_of_a_matrix(matrix, content):
    assert matrix(content) == DISTANCES


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (",007,NA,café\n007,0,1,1\nNA,3,0,1\ncafé,1,1,0", 'line 2: .* from "007" to "NA" is 1, but 3 the other way'),
        (",007,NA,café\n007,1\nNA,0.5,1\ncafé,0.5,0.5,1", "line 2: .*similarities"),
        (",007,NA,café\n007\nNA,1\ncafé,1", 'line 3: the distance from "NA" to "café" is missing'),
        (",007,NA,café\n007\nNA,-1\ncafé,1,1", "negative"),
        (",007,NA,café\n007\nNA,far", 'line 3: column "007": "far" is not a finite number'),
        (",7,NA,café\n7\nNA,1\ncafé,1,1", 'line 1: no column is labelled "007"'),
        (",007,NA,café\n007\nNA,1", 'no row starts with item "café"'),
        ("0,1,1\n1,0,1\n1,1,0", "no line names the items"),
    ],
)
def test_a_bad_matrix_is_stopped(matrix, content, cause):
    with pytest.raises(Unreadable, match=f"^matrix.*{cause}"):
        matrix(content)


def test_numpy_files(save):
    groups = [group or "" for group in GROUPS]
    np.savez_compressed("all.npz", ids=IDS, Relevance=RELEVANCE, group=groups, vectors=np.asfortranarray(VECTORS))
    assert_is_the_table(read_items("all.npz", Columns()))
    kinds = [("item", "U4"), ("score", ">f8"), ("group", "U4"), ("vector", "f4", 2)]
    np.save("rows.npy", np.array(list(zip(IDS, RELEVANCE, groups, VECTORS, strict=True)), kinds))
    assert_is_the_table(read_items("rows.npy", Columns(relevance="score")))
    for name, array in {"v": VECTORS, "r": np.array(RELEVANCE)[:, None], "d": DISTANCES}.items():
        np.save(name, array)
    assert_is_the_table(read_items(save(delimited(row[:3] for row in IN_COLUMNS)), Columns(vector=("v.npy",))))
    items = read_items("v.npy", Columns(relevance="r.npy"), "d.npy")
    assert (items.ids, items.relevance.tolist(), items.distances.tolist()) == (["0", "1", "2"], RELEVANCE, DISTANCES)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"item": np.array(["a", 1], object)}, "Python objects"),
        ({"scores": [1]}, 'unknown array "relevance".*"scores"'),
        ({"relevance": [1, np.nan]}, 'array "relevance", row 1: nan is not a finite number'),
        ({"relevance": [1, 2], "vector": [[1, 2]]}, r"shape \(1, 2\), where 2 items"),
        ({"relevance": [1j]}, "not real numbers"),
        ({"relevance": [1, 2], "item": [7, 7]}, 'item "7" is there 2 times'),
        ({"relevance": [1, 2], "distances": [[0], [1]]}, "not square"),
        ({"relevance": []}, "no items"),
    ],
)
def test_bad_arrays_are_named(arrays, cause):
    np.savez("bad.npz", **arrays)
    with pytest.raises(Unreadable, match=cause):
        read_items("bad.npz", Columns())


def test_a_numpy_file_that_was_cut_short(save, tmp_path):
    np.save("whole.npy", VECTORS)
    with pytest.raises(Unreadable, match="cut short"):
        read_items(save((tmp_path / "whole.npy").read_bytes()[:-8], "cut.npy"), Columns())
