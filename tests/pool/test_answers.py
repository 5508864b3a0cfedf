"""Inputs on which the objective alone gives an answer that nobody wants, and arrays from other libraries."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from streamdiv import Pool, Rejected, select
from streamdiv.applications import diversify_results
from tests.support.shops import gaps, shops

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def hits(seed, count=50):
    """Cosines to a query, best first, and the vectors of hits on five subtopics of it."""
    random = np.random.default_rng(seed)
    query, subtopics = random.normal(size=48), random.normal(size=(5, 48))
    vectors = query + subtopics[random.integers(5, size=count)] + random.normal(size=(count, 48))
    scores = vectors @ query / np.linalg.norm(vectors, axis=1) / np.linalg.norm(query)
    return np.sort(scores)[::-1], vectors[np.argsort(-scores)]


def warned(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return [str(each.message) for each in caught]


def test_search_puts_the_best_hit_first():
    assert [select(*hits(seed), k=5, preset="search").items[0] for seed in range(30)] == [0] * 30


@pytest.mark.parametrize(
    "settings", [{}, {"preset": "search"}, {"metric": "euclidean", "lead": True}, {"metric": "angular"}]
)
def test_of_five_copies_of_the_best_hit_one_is_kept(settings):
    for seed in range(5):
        rows = [0] * 4 + list(range(50))
        page = diversify_results(rows, *(each[rows] for each in hits(seed)), k=8, **settings).items
        assert (page.count(0), len(page)) == (1, 8)


@pytest.mark.parametrize(("factor", "offset"), [(0.01, 0.03), (40, -5), (1e6, 0)])
def test_search_ignores_the_scale_of_scores_and_of_vectors(factor, offset):
    scores, vectors = hits(0)
    settings = {"preset": "search", "metric": "euclidean"}
    assert (
        select(factor * scores + offset, factor * vectors, **settings).items
        == select(scores, vectors, **settings).items
    )


def test_scores_where_lower_is_better_are_negated():
    scores, vectors = hits(0)
    assert select(-(1 - scores), vectors, preset="search").items == select(scores, vectors, preset="search").items


def test_under_feed_relevance_still_matters_beside_a_runaway_item():
    def share_of_the_top(**settings):
        found = []
        for seed in range(10):
            random = np.random.default_rng(seed)
            clicks = np.sort(random.lognormal(3, 1.2, 60))[::-1] * [20, *[1] * 59]
            page = select(clicks, random.normal(size=(60, 8)), **settings).items
            found.append(clicks[[row for row in page if row]].sum() / clicks[1:10].sum())
        return np.mean(found)

    assert share_of_the_top(preset="feed") > 0.9 > 0.75 > share_of_the_top(normalize=True)


@pytest.mark.parametrize("measure", ["sum", "min", "mst"])
def test_stickiness_holds_the_order_while_relevances_jitter(measure):
    def pages(**settings):
        random, pool, found = np.random.default_rng(0), Pool(measure=measure, **settings), set()
        relevance, vectors = random.random(40), random.normal(size=(40, 8))
        pool.extend(range(40), relevance, vectors)
        pool.optimize(200_000)
        for _ in range(30):
            pool.extend(range(40), relevance + random.uniform(-0.01, 0.01, 40))
            found.add(tuple(pool.optimize().items))
        return len(found)

    assert pages(stickiness=0.05) == 1
    assert pages(min_gain=1) > 1 or measure == "min"


@pytest.mark.parametrize("measure", ["sum", "min", "mst"])
def test_an_item_passes_only_those_that_it_outdoes_by_the_stickiness(measure):
    pool, pages = Pool(k=3, measure=measure, stickiness=0.2), []
    for relevance in ([1, 0.9, 0.8], [1, 1.15, 1.3], [1, 1.15, 1.4]):
        pool.extend(["a", "b", "c"], relevance)
        pages.append("".join(pool.optimize().items))
    assert pages == ["abc", "abc", "cab"]


def test_the_lead_holds_until_it_is_outdone_by_the_stickiness():
    pool = Pool(k=2, lead=True, stickiness=0.2)
    pool.extend(["a", "b", "c"], [1, 0.9, 0], np.eye(3))
    leads = []
    for value in (0.9, 1.1, 1.3, 0.9, 0.7):
        pool.apply({"type": "relevance", "item": "b", "value": value})
        leads.append(pool.optimize().items[0])
    assert leads == ["a", "a", "b", "b", "a"]


def test_caps_hold_for_two_facets_and_for_several_values_of_one():
    facets = {"brand": ["a", "a", "b", "c", "d"], "category": ["x", "y", "x", "z", "w"]}
    assert select([9, 3, 3, 2, 1], k=3, facets=facets, caps={"brand": 1, "category": 1}).items == [0, 3, 4]
    genres = {"genre": [["war", "comedy", "drama"], "war", "comedy", ["drama"], "horror"]}
    assert select([9, 3, 3, 2, 1], k=2, facets=genres, caps={"genre": 1}).items == [0, 4]
    # More items come before more value.
    assert select([9, 3, 3, 2, 1], k=4, facets=genres, caps={"genre": 1}).items == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("quotas", "expected"),
    [
        ({"*/*": {"max": 1}}, [0, 2, 4, 6]),
        ({"*/shoes": {"max": 1}}, [0, 2, 4, 5, 6]),
        ({"men/*": {"max": 1}}, [0, 2, 3, 4, 6]),
        ({"*/*": {"max": 2}, "*/shoes": {"max": 1}, "women/shoes": {"max": 2}}, [0, 2, 3, 4, 5, 6]),
    ],
)
def test_quota_patterns_cap_each_group_that_they_match(quotas, expected):
    groups = ["men/shoes"] * 2 + ["women/shoes"] * 2 + ["men/hats"] * 2 + ["sale"]
    assert select(np.arange(7, 0, -1), groups=groups, quotas=quotas).items == expected


def test_spread_leaves_about_a_kilometre_between_shops():
    ratings, places = shops(0)
    page = select(ratings, places, k=200, preset="spread", metric="haversine")
    assert page.dispersion * page.unit == pytest.approx(gaps(places[page.items]).min(), abs=0.002)
    assert page.dispersion * page.unit > 0.8 > 10 * gaps(places[:200]).min()


@pytest.mark.parametrize(("name", "meant"), [("l2", "euclidean"), ("tanimoto", "jaccard"), ("L1", "manhattan")])
def test_another_name_for_a_metric_gets_the_right_suggestion(name, meant):
    with pytest.raises(Rejected, match=meant):
        Pool(metric=name)


def test_rounding_below_zero_is_zero_and_more_is_refused():
    distances = np.float32([[-1e-7, -3.6e-7, 1], [-3.6e-7, 1e-7, 1], [1, 1, 0]])
    assert select([1, 1, 1], distances=distances, k=3).dispersion == 2
    with pytest.raises(Rejected, match=r"distances\[0, 1\]: -0.01"):
        select([1, 1], distances=[[0, -0.01], [-0.01, 0]])


def test_similarities_given_as_distances_are_warned_of():
    scores, vectors = hits(0)
    similarities = (unit := vectors / np.linalg.norm(vectors, axis=1, keepdims=True)) @ unit.T
    pool = Pool(normalize=True)
    pool.extend(range(50), scores, distances=similarities.clip(0))
    for call in (pool.optimize, lambda: select(scores, distances=similarities.clip(0), normalize=True)):
        [warning] = warned(call)
        assert "1 - similarity" in warning
    assert warned(lambda: select(scores, distances=1 - similarities, normalize=True)) == []


class Tensor:
    """As much of a PyTorch tensor as matters here: NumPy can read it only once it is detached, and not in bfloat16."""

    def __init__(self, values, dtype="torch.bfloat16", requires_grad=True):
        self._values, self.dtype, self.requires_grad, self.shape = values, dtype, requires_grad, values.shape

    def __len__(self):
        return len(self._values)

    def detach(self):
        return Tensor(self._values, self.dtype, False)

    def cpu(self):
        return self

    def float(self):
        return Tensor(self._values, "torch.float32", self.requires_grad)

    def __array__(self, dtype=None, copy=None):
        if self.requires_grad:
            raise RuntimeError("Can't call numpy() on Tensor that requires grad.")
        if self.dtype == "torch.bfloat16":
            raise TypeError("Got unsupported ScalarType BFloat16")
        return self._values


@pytest.mark.parametrize("wrap", [sparse.csr_matrix, sparse.coo_array, Tensor, pd.DataFrame, pl.DataFrame, list])
def test_vectors_may_come_from_any_library(wrap):
    scores, vectors = hits(0)
    expected, pool = select(scores, vectors).items, Pool()
    given = {Tensor: Tensor, pd.DataFrame: pd.Series, pl.DataFrame: pl.Series}.get(wrap, list)(scores), wrap(vectors)
    assert select(*given).items == expected
    assert diversify_results(range(50), *given, normalize=False).items == expected
    pool.extend(range(50), *given)
    assert list(map(int, pool.optimize().items)) == expected


@pytest.mark.parametrize(
    "groups",
    [
        [1, 1, 2, None, None],
        np.array([1, 1, 2, np.nan, np.nan]),
        np.array([1, 1, 2, 3, 4]),
        pd.Series(["1", "1", "2", None, None], index=[9, 8, 7, 6, 5]),
        pd.Series([1, 1, 2, None, None], dtype="Int64"),
        pd.Series(["1", "1", "2", None, None], dtype="category"),
        pl.Series(["1", "1", "2", None, None]),
        pl.Series([1, 1, 2, None, None]),
    ],
    ids=range(8),
)
def test_groups_and_facets_may_be_integers_and_have_gaps(groups):
    assert select([5, 4, 3, 2, 1], groups=groups, quotas={"*": {"max": 1}, "2": {"max": 0}}).items == [0, 3, 4]
    assert select([5, 4, 3, 2, 1], facets={"brand": groups}, caps={"brand": 1}).items == [0, 2, 3, 4]


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_data_frame_of_results_gives_its_rows(frame):
    results = frame({"title": ["a", "b", "c"], "score": [1.0, 3.0, 2.0], "genre": [["x"], ["x", "y"], ["y"]]})
    page = diversify_results(results, results["score"], np.eye(3), k=1)
    assert page.items == [{"title": "b", "score": 3.0, "genre": ["x", "y"]}]
    assert select(results["score"], facets=results[["genre"]], caps={"genre": 1}).items == [2, 0]
