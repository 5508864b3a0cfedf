"""What a pool says of itself: warnings, and why an item is not on the page."""

import gzip
import json
import re
from itertools import islice

import numpy as np
import pytest

from streamdiv import Pool, select
from tests.pool.test_answers import hits, warned
from tests.support.needs import shared

RANKS = np.arange(1, 51)
SCALES = {
    "rank fusion": ("relevance", 1 / (60 + RANKS) + 1 / (60 + RANKS + RANKS % 7)),
    "BM25": ("dispersion", 30 / np.log2(RANKS + 2)),
    "flat BM25": ("dispersion", np.linspace(18, 11, 50)),
}


def run(changes, **settings):
    """The warnings of a pool that has a round after each change."""
    pool = Pool(**settings)
    return warned(lambda: [(pool.apply(change), pool.optimize()) for change in changes])


def upserts(scores, vectors, **fields):
    return [
        {"type": "upsert", "item": row, "relevance": score, "vector": vector, **fields}
        for row, (score, vector) in enumerate(zip(scores, vectors, strict=True))
    ]


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("seed", range(3))
def test_ordinary_scores_that_swamp_a_term_get_one_warning_with_the_preset(scale, seed):
    (swamped, scores), vectors = SCALES[scale], hits(seed)[1]
    for found in (warned(lambda: select(scores, vectors)), run(upserts(scores, vectors))):
        assert len(found) == 1 and re.match(rf'{swamped} cannot matter .* preset = "search"', found[0]), found
    assert warned(lambda: select(scores, vectors, preset="search")) == []


@pytest.mark.parametrize(
    "settings", [{}, {"preset": "search"}, {"preset": "feed"}, {"preset": "spread"}, {"diversity": 0}]
)
def test_a_pool_that_fills_with_sane_items_gets_no_warning(settings):
    for seed in range(5):
        random = np.random.default_rng(seed)
        assert run(upserts(random.random(40), random.normal(size=(40, 16))), **settings) == []


@pytest.mark.parametrize("stream", ["front-page", "movie-audiences", "movie-ratings"])
def test_public_streams_get_no_warning(stream):
    with gzip.open(shared(f"data/streams/{stream}.jsonl.gz")) as lines:
        assert run(map(json.loads, islice(lines, 300))) == []


def test_a_feed_with_twins_and_clicks_on_old_articles_gets_no_warning():
    vectors = np.eye(6)[[0, 1, 2, 3, 3, 4, 5]]
    articles = [change | {"time": 100 * change["item"]} for change in upserts(range(7), vectors)]
    late_click = {"type": "relevance", "item": 0, "delta": 1, "time": 601}
    for lateness in (None, 50):
        changes = [*articles, late_click, {"type": "optimize", "time": 690}]
        assert run(changes, k=3, preset="feed", max_age=450, lateness=lateness) == []


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"min_distance": 3}, "has 1 of k = 3 items, as min_distance .*; lower min_distance"),
        ({"caps": {"brand": 2}}, "has 2 of k = 3 items, as caps .*; raise the caps"),
        ({"quotas": {"*": {"max": 1}}}, "has 1 of k = 3 items, as quotas .*; raise the quotas' max"),
        ({"min_relevance": 2}, "has 0 of k = 3 items, .*; lower min_relevance"),
        ({"quotas": {"action": {"max": 1}}}, 'quotas: "action" matches no group; if "Action" is meant'),
        ({"quotas": {"*/clasics": {"max": 1}}}, r'if "\*/classics" is meant'),
        ({"caps": {"Brand": 1}}, 'caps: no item has the facet "Brand"; if "brand" is meant'),
    ],
)
def test_a_rule_that_leaves_the_page_short_or_nearly_matches_is_named_once(settings, warning):
    random = np.random.default_rng(0)
    changes = upserts(random.random(12), random.normal(size=(12, 8)), group="Action/classics", facets={"brand": 1})
    found = run(changes, k=3, **settings)
    assert len(found) == 1 and re.search(warning, found[0]), found


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_explain_names_each_reason():
    pool = Pool(k=3, min_distance=0.1, caps={"brand": 1}, min_relevance=0.1, max_age=100, lateness=10)
    axes = np.eye(8)
    items = {
        "first": {"relevance": 9, "vector": axes[0], "facets": {"brand": "acme"}},
        "second": {"relevance": 8, "vector": axes[1]},
        "third": {"relevance": 1, "vector": axes[2]},
        "twin": {"relevance": 7, "vector": axes[1] + 0.01},
        "capped": {"relevance": 7, "vector": axes[3], "facets": {"brand": "acme"}},
        "hidden": {"relevance": 20, "vector": axes[4], "hidden": True, "pinned": True},
        "low": {"relevance": 0, "vector": axes[5]},
        "old": {"relevance": 20, "vector": axes[6], "published": 895},
        "ancient": {"relevance": 20, "vector": axes[6], "published": 1},
        "bare": {"relevance": 20},
        "outdone": {"relevance": 0.5, "vector": axes[7]},
    }
    for item, fields in items.items():
        pool.apply({"type": "upsert", "item": item, "time": 1000, **fields})
    pool.apply({"type": "relevance", "item": "clicked", "delta": 1})
    assert pool.optimize().items == ["first", "second", "third"]
    assert pool.explain("twin").rule.startswith('it is a twin of "second"')
    assert {item: pool.explain(item).rule for item in [*list(items)[4:], "clicked"]} == {
        "capped": '"brand" "acme" is at its cap of 1',
        "hidden": "it is hidden",
        "low": "its relevance is below min_relevance, 0.1",
        "old": "it is too old: it was removed at its max_age",
        "ancient": "it is too old: it was removed at its max_age",
        "bare": "it is still waiting for its vector",
        "outdone": None,
        "clicked": "it has not come yet: 1 event is still waiting for it",
    }
    assert pool.explain("outdone").best_swap.gain == pytest.approx(-0.5)
    with pytest.raises(KeyError):
        pool.explain("stranger")
