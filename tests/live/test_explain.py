"""GET /v1/pools/{pool}/items/{item}. Every expected figure can be worked out from `fruit`."""

from urllib.parse import urlencode

import pytest

from tests.live.support import accept, batch, fruit, pool_path, upsert


def explain(daemon, pool, item):
    return daemon.get(pool_path(pool, "items", item))


def test_a_selected_item_adds_its_relevance_and_its_distances(daemon):
    accept(daemon, fruit("adds"))
    assert explain(daemon, "adds", "leek").json() == {
        "item": "leek",
        "selected": True,
        "relevance": 0.5,
        "group": "vegetable",
        "pinned": False,
        "meta": {"title": "Leek"},
        "adds": pytest.approx(1.5),
        "best_swap": None,
        "rule": None,
    }


def test_another_item_has_a_best_swap_and_asking_changes_nothing(daemon):
    accept(daemon, fruit("swap"))
    before = daemon.selection("swap")
    pear = explain(daemon, "swap", "pear").json()
    assert (pear["selected"], pear["rule"]) == (False, None)
    assert pear["best_swap"] == {"replaces": "apple", "gain": pytest.approx(-0.25)}
    assert daemon.selection("swap") == before


def test_the_rule_that_keeps_an_item_out_is_named(daemon):
    accept(daemon, fruit("quota", quotas={"fruit": {"max": 1}}, **{"lambda": 0}))
    assert "fruit" in explain(daemon, "quota", "pear").json()["rule"]
    accept(daemon, batch("pin", upsert("low", 0, pinned=True), upsert("high", 1), k=1))
    high = explain(daemon, "pin", "high").json()
    assert (high["best_swap"], high["rule"]) == (None, '"low" is pinned')


@pytest.mark.parametrize(
    "name", ["a/b", "%2F", "100%", "{x}", "a b+c?d#e&f", "é☃", "line\nbreak", "..", "stream", "007"]
)
def test_any_name_reaches_its_own_pool_and_item(daemon, name):
    accept(daemon, batch(name, upsert(name, 0.5)))
    assert explain(daemon, name, name).json()["item"] == name
    assert daemon.get("/page/item?" + urlencode({"pool": name, "item": name})).json()["item"] == name


def test_what_is_unknown_is_named(daemon):
    accept(daemon, fruit("known"))
    for pool, error in (
        ("known", 'there is no item "fig" in the pool "known"'),
        ("nowhere", 'there is no pool "nowhere"'),
    ):
        answer = explain(daemon, pool, "fig")
        assert (answer.status, answer.json()) == (404, {"error": error})
