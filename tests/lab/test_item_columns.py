"""Facets, hidden, published and position as columns, in `select` and in change logs."""

import numpy as np
import pytest

from streamdiv.lab.files.change_rows import FIELDS
from streamdiv.schema.codec import convert_change
from streamdiv.schema.settings import Settings
from tests.lab.forms import delimited
from tests.support.logs import read_log


@pytest.fixture(params=["select", "replay"])
def chosen(request, cli, save):
    """The items that a table gives, whether it is read as items or as a log of upserts."""

    def chosen(table, *words):
        result = cli(request.param, save(table), "--set", "k=3", "--set", "lambda=0", "--json", *words)
        assert result.status == 0, result.err
        return result.lines[-1]["items"]

    return chosen


@pytest.mark.parametrize("both", ["crime|drama", "crime; drama", '["crime", "drama"]', "['crime', 'drama']"])
def test_facets_are_capped(chosen, both):
    rows = [["a", 9, both, 1], ["b", 5, "drama", 2], ["c", 3, "", 1], ["d", 2, "comedy", ""], ["e", 1, "", 3]]
    table = delimited([["item", "relevance", "Genre", "studio"], *rows])
    words = "--facet", "genre", "--facet", "studio", "--set", 'caps={"genre":1,"studio":1}'
    assert chosen(table, *words) == ["a", "d", "e"]


def test_facets_as_an_object(chosen):
    rows = [["a", 3, '{"brand": "x"}'], ["b", 2, '{"brand": ["x"], "size": null}'], ["c", 1, ""]]
    assert chosen(delimited([["item", "relevance", "facets"], *rows]), "--set", 'caps={"brand":1}') == ["a", "c"]


def test_a_comma_does_not_part_values_and_the_user_is_told(chosen, caplog):
    table = 'item,relevance,brand\na,2,"Smith, Inc."\nb,1,"Jones, Inc."'
    assert chosen(table, "--facet", "brand", "--set", 'caps={"brand":1}') == ["a", "b"]
    assert '"Smith, Inc." is one value of "brand"' in caplog.text


@pytest.mark.parametrize("command", ["select", "replay", "compare"])
def test_a_missing_facet_column_is_named(cli, save, command):
    words = ["--jobs=1"] * (command == "compare")
    assert 'unknown column "brnd"' in cli(command, save("item,relevance,brand\na,1,x"), "--facet", "brnd", *words).err


def test_facets_in_a_numpy_file(cli):
    np.savez("items.npz", relevance=[3, 2, 1], brand=["x", "x|y", ""])
    result = cli("select", "items.npz", "--facet", "brand", "--set", 'caps={"brand":1}', "--json")
    assert result.lines[0]["items"] == ["0", "2"]


def test_hidden_and_position(chosen):
    assert chosen("item,relevance,hidden,pinned,position\na,4,yes,,\nb,3,no,,\nc,2,,,\nd,1,,yes,2") == ["b", "d", "c"]


def test_columns_that_mean_something_else_are_still_ignored(chosen):
    table = "item,relevance,hidden,published,position,lead,unit,publisher\na,2,never,yes,0,Rain,kg,X\nb,1,,no,1,Sun,m,Y"
    assert chosen(table) == ["a", "b"]


def test_select_counts_ages_up_to_a_time(cli, save):
    save("item,relevance,date\nold,3,01.05.2026 12:00Z\nnew,2,2026-05-03 12:00Z\nundated,1,")
    words = "select", "file", "--set", "max_age=2d", "--published", "date", "--json"
    assert cli(*words, "--now", "2026-05-04T00:00:00Z").lines[0]["items"] == ["new", "undated"]
    assert 'unknown column "published"' in cli(*words[:4]).err


def test_settings_and_times_in_a_log(save):
    header = "type,item,published,preset,unit,normalize,max_age,ttl,lead,min_distance,topics"
    rows = "configure,,,Feed,auto,log,2d,90,yes,0.25,\nupsert,a,1 May 2026 12:00 UTC,,,,,,,,sport|golf"
    settings = {"preset": "feed", "unit": "auto", "normalize": "log", "max_age": "2d", "ttl": 90, "lead": True}
    upsert = {"type": "upsert", "item": "a", "published": "2026-05-01T12:00:00Z", "topics": ["sport", "golf"]}
    expected = list(map(convert_change, [{"type": "configure", "min_distance": 0.25} | settings, upsert]))
    assert [entry.content for entry in read_log(save(f"{header}\n{rows}"))] == expected
    assert next(read_log(save([upsert | {"published": "2026-05-01 12:00 UTC"}]))).content == expected[1]


def test_every_setting_can_be_a_column():
    assert set(Settings.__struct_encode_fields__) <= FIELDS
