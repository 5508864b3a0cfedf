from itertools import combinations

import numpy as np
import pytest

from tests.lab.forms import delimited

TABLE = """item,relevance,group,title,x1,x2
007,0.9,spy,[bold]Bond,1,0
008,0.8,spy,Bond again\x1b[2J,1,0.01
NA,0.7,,Something else,0,1
"""
SELECT = "select", "file", "--vector", "x*", "--set", "k=2"


def test_the_selection_stands_beside_the_plain_top(cli, save):
    save(TABLE)
    lines = [" ".join(line.split()) for line in cli(*SELECT).out.splitlines()]
    assert lines[0] == "selected relevance plain top 2 relevance"
    assert lines[2] == "1 007 [bold]Bond (spy) 0.9 007 [bold]Bond (spy) 0.9"
    assert lines[3] == "2 + NA Something else 0.7 - 008 Bond again [2J (spy) 0.8"
    assert "value 3.6 1.7001 +111.8%" in lines


def test_json_is_a_selection_that_spent_its_budget(cli, save):
    save(TABLE)
    (selection,) = cli(*SELECT, "--set", "budget=777", "--json").lines
    assert (selection["items"], selection["evaluations"]) == (["007", "NA"], 777)
    assert selection["meta"]["NA"] == {"title": "Something else"}


@pytest.mark.parametrize("setting", ["diversity=0", "lambda=0"])
def test_no_diversity_is_the_plain_top(cli, save, setting):
    save(TABLE)
    assert cli(*SELECT, "--set", setting, "--json").lines[0]["items"] == ["007", "008"]


def test_groups_pins_and_topics_count(cli, save):
    def items(table, *settings):
        words = [word for setting in ("k=2", "lambda=0", *settings) for word in ("--set", setting)]
        return cli("select", save(table), *words, "--json").lines[0]["items"]

    assert items(TABLE, 'quotas={"*":{"max":1}}') == ["007", "NA"]
    assert items("item,relevance,pinned\na,3,\nb,2,no\nc,1,yes") == ["c", "a"]
    assert items('item,relevance,topics\na,3,\nb,2,\nc,1,{"t":9}', 'coverage=[{"kind":"sqrt"}]') == ["c", "a"]


def test_a_labelled_matrix_gives_the_optimum(cli, save):
    random, ids = np.random.default_rng(0), list("abcdefgh")
    relevance, half = random.random(8), np.triu(random.random((8, 8)), 1)
    save(delimited([["item", "relevance"], *zip(ids, relevance, strict=True)]))
    backwards = (half + half.T)[::-1, ::-1]
    save(delimited([["", *ids[::-1]], *([item, *row] for item, row in zip(ids[::-1], backwards, strict=True))]), "d")
    words = "--distances", "d", "--set", "k=3", "--set", "lambda=1", "--json"
    best = max(relevance[rows].sum() + half[np.ix_(rows, rows)].sum() for rows in map(list, combinations(range(8), 3)))
    assert cli("select", "file", *words).lines[0]["value"] == pytest.approx(best)


def test_settings_that_cannot_matter_are_remarked_on(cli, save, caplog):
    cli("select", save("item,relevance,x1\na,1,1"), "--set", 'quotas={"*":{"max":1}}')
    assert "no vectors or distances" in caplog.text
    assert "no item has a group" in caplog.text


def test_what_the_pool_rejects_names_the_file_and_the_item(cli, save):
    save(TABLE.replace("else,0,1", "else,0,0"))
    result = cli(*SELECT)
    assert (result.status, result.out) == (1, "")
    assert result.err.startswith("streamdiv: file: ")
    assert '"NA"' in result.err
