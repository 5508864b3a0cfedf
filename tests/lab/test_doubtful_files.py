"""Files on which a reader that guesses would lose rows, or give the wrong cause."""

import gzip
import json

import numpy as np
import pytest

from streamdiv.lab.files.cells import Numbers
from streamdiv.lab.files.records import LONGEST
from streamdiv.lab.tables.items import Columns
from streamdiv.lab.tables.reading import _open_sheet, read_items
from streamdiv.schema.text import LONGEST_BLANK, Unreadable, open_text
from tests.lab.forms import delimited
from tests.support.logs import read_log


@pytest.fixture
def read(save):
    def read(content, name="file", columns=None, **options):
        return read_items(save(content, name), columns or Columns(), **options)

    return read


@pytest.mark.parametrize("cell", ["2,0", "2, 0", "2 0", "(2, 0)", "{2,0}", "2.0,0.0", "[2,0]"])
def test_a_vector_needs_no_square_brackets(read, save, cell):
    table = delimited([["item", "relevance", "vector"], ["a", "0.5", cell]])
    assert read(table).vectors.tolist() == [[2, 0]]
    assert next(read_log(save(table))).content.vector == [2, 0]


def test_a_comma_that_may_be_a_decimal_mark_waits_for_the_option(read, save):
    table = 'item,relevance,vector\na,3,"100,200"\nb,2,"0,5"'
    assert read(table, decimal="point").vectors.tolist() == [[100, 200], [0, 5]]
    assert read(table, decimal="comma").vectors.tolist() == [[100.2], [0.5]]
    assert all("may be a vector" in str(entry.content) for entry in read_log(save(table)))
    assert read("item;relevance;x\na;3;0,5", columns=Columns(vector=("x",))).vectors.tolist() == [[0.5]]


@pytest.mark.parametrize("name", ["file", "file.tsv"])
@pytest.mark.parametrize("title_last", [True, False])
@pytest.mark.parametrize(
    "titles",
    [
        ['"We will win, says', "Between", 'the coach."', "Last"],
        ['"Red Dust" is out', "Plain"],
        ["Plain", '"Never closed'],
        ['"Open', '"Open too', 'A 5" screen'],
    ],
)
def test_quotes_in_unquoted_tsv_are_text(read, titles, title_last, name):
    rows = [["item", "title", "relevance"]] + [[f"i{n}", title, "1"] for n, title in enumerate(titles)]
    lines = ("\t".join([item, score, title] if title_last else [item, title, score]) for item, title, score in rows)
    assert read("\n".join(lines), name).titles == titles


@pytest.mark.parametrize("delimiter", ",\t")
def test_quoted_cells_still_hold_anything(read, delimiter):
    titles = ['"Red Dust" is out', "two\nlines", "a\ttab, a comma", "```\nfenced\n```"]
    rows = [["item", "relevance", "title"]] + [[n, 1, title] for n, title in enumerate(titles)]
    assert read(delimited(rows, delimiter)).titles == titles


def test_a_csv_cell_that_swallows_rows_is_remarked_on(read, caplog):
    assert read('item,relevance,title\na,1,"We will\nb,2,Between\nc,3,win"').ids == ["a"]
    assert "line 2: a quoted cell runs on to line 4" in caplog.text


def test_a_fence_counts_only_around_the_file(read):
    assert read("title,item,relevance\n```sh is not shown,a,1\n```,b,2").ids == ["a", "b"]
    assert read("```\ntitle,item,relevance\n```sh is not shown,a,1\n```").ids == ["a"]


@pytest.mark.parametrize(
    ("foot", "kept"),
    [
        ("Mean,2.5,\nc,9,", ["Mean", "c"]),
        ("Total,5,\nc,9,", ["Total", "c"]),
        ("Mean,2.6,", ["Mean"]),
        ("Mean,2.5,A song", ["Mean"]),
        ("Mean,2.5,", []),
        ("Total,5,\nAverage,2.50,", []),
        ("Sum,4,\nTotal,9,", ["Sum"]),
    ],
)
def test_only_true_totals_at_the_foot_are_left_out(read, foot, kept):
    assert read(f"item,relevance,title\na,2,\nb,3,\n{foot}").ids == ["a", "b", *kept]


@pytest.mark.parametrize("name", ["file", "file.tsv", "FILE.TSV.gz"])
@pytest.mark.parametrize("item", ["{0A1B2C3D-0000}", '{"shop": 1}', "[", "{"])
def test_ids_that_start_like_json(read, name, item):
    assert read(f"item\trelevance\n{item}\t1\n", name).ids == [item]


def test_the_extension_wins(read):
    assert read('item\n{"shop": 1}\n', "file.csv", Columns(relevance="")).ids == ['{"shop": 1}']
    with pytest.raises(Unreadable, match=r"line 1: .* is not valid JSON"):
        read("item,relevance\na,1", "file.json")


def test_rows_with_empty_cells_may_be_skipped(read, cli, caplog):
    table = "item,relevance,vector\na,1,[1]\nb,,[2]\n,3,[3]\nd,NaN,[4]\ne,5,\nf,6,[6]"
    with pytest.raises(Unreadable, match=r"the cell is empty; --skip-empty"):
        read(table)
    assert cli("select", "file", "--skip-empty", "--json").lines[0]["items"] == ["f", "a"]
    assert "line 3: skipped 4 of 6 rows" in caplog.text
    np.save("v.npy", np.arange(6)[:, None])
    np.save("d.npy", abs(np.arange(6)[:, None] - np.arange(6)))
    items = read(table, columns=Columns(item="", vector=("v.npy",)), distances="d.npy", skip_empty=True)
    assert (items.ids, items.vectors[:, 0].tolist()) == (["0", "2", "4", "5"], [0, 2, 4, 5])
    assert items.distances[0].tolist() == [0, 2, 4, 5]


def test_json_as_python_and_javascript_write_it(read, save, caplog):
    items = read('{"item":7,"relevance":1,"group":NaN,"cost":-Infinity,"title":"cut \\ud83c"}')
    assert (items.ids, items.groups, items.titles) == (["7"], [None], ["cut \ufffd"])
    title = "\ud83c, \N{RAINBOW}, \\ud83c"
    log = save([{"type": "configure", "k": 4.0}, {"type": "upsert", "item": "a", "meta": {"title": title}}])
    configure, upsert = (entry.content for entry in read_log(log))
    assert (configure.k, upsert.meta["title"]) == (4, "\ufffd, \N{RAINBOW}, \\ud83c")
    assert "line 2: half of a character" in caplog.text


def test_an_array_inside_one_object(read):
    hits = [{"item": "a", "relevance": 1}, {"item": "b", "relevance": 2}]
    assert read(json.dumps({"title": "Hits", "tags": ["x"], "hits": hits})).ids == ["a", "b"]
    assert read(json.dumps({"item": "c", "relevance": 3, "related": hits})).ids == ["c"]
    with pytest.raises(Unreadable, match='line 7: item "a" is on line 3 too'):
        read(json.dumps({"hits": hits[:1] * 2}, indent=1))


@pytest.mark.parametrize("header", ["from,to,km\n", ""])
@pytest.mark.parametrize("ids", ["abc", "012"])
def test_distances_as_a_list_of_pairs(read, save, header, ids):
    a, b, c = ids
    table, pairs = f"item,relevance\n{a},1\n{b},1\n{c},1", f"{header}{a},{b},0.5\n{c},{a},1\n{c},other,9\n"
    whole = save(f"{pairs}{b},{c},2\n{b},{a},0.5\n{a},{a},0", "pairs")
    assert read(table, distances=whole).distances.tolist() == [[0, 0.5, 1], [0.5, 0, 2], [1, 2, 0]]
    with pytest.raises(Unreadable, match=f'from "{b}" to "{c}" is missing'):
        read(table, distances=save(pairs, "pairs"))


def test_pairs_among_other_columns(read, save):
    table = "item,relevance\n0,1\n1,1\n2,1"
    pairs = save(",Distance,a,b,by,year\n0,2,0,1,air,2020\n1,1,0,2,sea,2021\n2,2,1,2,air,2020", "d")
    assert read(table, distances=pairs).distances[0].tolist() == [0, 2, 1]
    with pytest.raises(Unreadable, match='line 1: the column "similarity" holds similarities'):
        read(table, distances=save("a,b,similarity\n0,1,0.5", "d"))


def test_a_matrix_of_two_is_no_list_of_pairs(read, save):
    assert read("item,relevance\n0,1\n1,1", distances=save(",0,1\n0,0,1\n1,1,0", "d")).distances[0, 1] == 1


def test_rows_that_are_named_like_totals_are_not_summed_again_and_again(read, monkeypatch):
    calls, read_number = [], Numbers.read
    monkeypatch.setattr(Numbers, "read", lambda self, cell: calls.append(cell) or read_number(self, cell))
    rows = [["word", "relevance"]] + [["mean" if n % 2 else "sum", n] for n in range(500)]
    assert len(read(delimited(rows), columns=Columns(item="")).ids) == 500
    assert len(calls) < 10 * 500


def test_unused_keys_make_no_columns(save):
    with open_text(save([{"item": n, "relevance": 1, f"own{n}": 1} for n in range(500)])) as text:
        assert {len(cells) for _, cells in _open_sheet(text, Columns(), None).rows} == {2}


@pytest.mark.parametrize("start", [b"", b"item,relevance\na,1\n", b'{"item":"a","relevance":1}\n'])
@pytest.mark.parametrize("filler", [b"\n", b",", b",,\r\n"])
def test_gzip_of_nothing_is_refused_before_it_is_read(read, start, filler):
    packed = gzip.compress(start) + gzip.compress(filler * 2**20) * (LONGEST_BLANK // 2**20 + 1)
    with pytest.raises(Unreadable, match="nothing but blanks and delimiters"):
        read(packed)
    with pytest.raises(Unreadable, match="nothing but blanks and delimiters"):
        list(read_log("file"))


def test_blanks_below_the_limit_lose_nothing(read):
    assert read(gzip.compress(b"item,relevance\na,1\n" + b",\n" * 100_000 + b"b,2")).ids == ["a", "b"]


def test_a_line_past_the_limit_is_named(read):
    with pytest.raises(Unreadable, match=r"line 2: .* longer than the limit"):
        read("item,relevance\n" + "a" * (LONGEST + 1))


def test_lower_scores_may_be_better(cli, save):
    save("item,rank,x1\nfirst,1,1\nthird,3,1\nsecond,2,1")
    words = "select", "file", "--relevance", "rank", "--lower-is-better", "--set", "k=2"
    assert cli(*words, "--json").lines[0]["items"] == ["first", "second"]
    assert "2 second 2 second 2" in " ".join(cli(*words).out.split())
