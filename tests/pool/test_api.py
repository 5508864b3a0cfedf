"""Arrays, the user's own functions, explanations and alpha."""

import copy
import math
import pickle
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import streamdiv
from streamdiv import Pool, Rejected, select
from streamdiv.pool.core import PoolCore


def test_the_public_names_are_few():
    assert dir(streamdiv) == ["Explanation", "Outcome", "Pool", "Rejected", "Selection", "select"]
    assert all(getattr(streamdiv, name).__name__ == name for name in dir(streamdiv))


@pytest.mark.parametrize("given", ["vectors", "distances"])
def test_extend_is_a_batch_of_upserts(given):
    random = np.random.default_rng(0)
    scores, points = random.random(40), random.normal(size=(40, 3))
    square = np.linalg.norm(points - points[:, None], axis=2)
    bulk, single = Pool(k=4), Pool(k=4)
    bulk.extend(np.arange(40), scores, **{given: np.asfortranarray(points) if given == "vectors" else square})
    fields = [
        {"vector": points[n]} if given == "vectors" else {"distances": dict(enumerate(square[n, :n]))}
        for n in range(40)
    ]
    events = [{"type": "upsert", "item": n, "relevance": scores[n], **fields[n]} for n in range(40)]
    single.apply({"type": "batch", "events": events})
    assert bulk.optimize() == single.optimize()


def test_extend_replaces_only_what_it_is_given():
    pool = Pool(k=2, metric="euclidean")
    pool.extend(["a", "b", "c"], [1, 1, 0], [[0], [1], [0.5]])
    pool.apply({"type": "remove", "item": "c"})
    pool.extend(["b", "d"], vectors=[[4], [1]])
    selection = pool.optimize()
    assert (selection.quality, selection.dispersion, len(pool)) == (2, 4, 3)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"ids": [1, "1"]}, '"1" is given more than once'),
        ({"ids": [1.5, 2]}, "1.5 is not a string or an integer"),
        ({"ids": "xy"}, "one value"),
        ({"relevance": [1]}, "relevance: the shape is (1,), but 2 ids need 2"),
        ({"relevance": [1, math.nan]}, 'relevance[1]: NaN is not a finite number from -1e+100 to 1e+100 (item "y")'),
        ({"relevance": ["high", "low"]}, "not an array of numbers"),
        ({"vectors": [[1, 1], [0, 0]]}, 'item "y" has a zero vector'),
        ({"vectors": [[1], [1]]}, "a vector of length 1"),
        ({"vectors": None}, 'item "x" has no vector'),
        ({"distances": [[0, 1], [2, 0]]}, '"x" and "y" are 1 apart one way and 2 the other'),
        ({"distances": [[0, -1], [-1, 0]]}, "distances[0, 1]: -1.0"),
        ({"groups": ["g"]}, "groups: there are 1 for 2 ids"),
    ],
)
def test_extend_rejects_whole(arguments, reason):
    pool = Pool()
    pool.extend(["a"], vectors=[[1, 0]])
    with pytest.raises(Rejected) as caught:
        pool.extend(**{"ids": ["x", "y"], "vectors": np.eye(2)} | arguments)
    assert reason in str(caught.value)
    assert len(pool) == 1


def test_select_gives_row_numbers_and_spends_its_budget():
    selection = select([0.1, 0.9, 0.8, 0.7], groups=["a", "b", "b", None], quotas={"b": {"max": 1}}, k=2)
    assert (selection.items, selection.added, selection.evaluations) == ([1, 3], [1, 3], 80)
    assert select([]).items == []


EDGES = dict(enumerate(combinations(range(5), 2)))


def is_forest(items):
    trees = [{node} for node in range(5)]
    for a, b in (EDGES[int(item)] for item in items):
        if trees[a] is trees[b]:
            return False
        joined = trees[a] | trees[b]
        trees = [joined if node in joined else tree for node, tree in enumerate(trees)]
    return True


def reach(items):
    return math.sqrt(sum(int(item) % 4 for item in items)) + len({int(item) % 3 for item in items})


def apart(a, b):
    return 1 + int(a) * int(b) % 7 / 7


@pytest.mark.parametrize("algorithm", ["memetic", "gsemo", "local-search-2"])
def test_own_functions_solve_any_matroid(algorithm):
    pool = Pool(quality=reach, distance=apart, independent=is_forest, k=6, lambda_=0.3, algorithm=algorithm)
    pool.extend(EDGES)
    for gone in (None, "3"):
        if gone:
            pool.apply({"type": "remove", "item": gone})
        trees = filter(is_forest, combinations([edge for edge in EDGES if edge in pool], 4))
        optimum = max(reach(tree) + 0.3 * sum(apart(*pair) for pair in combinations(tree, 2)) for tree in trees)
        selection = pool.optimize(5000)
        assert is_forest(selection.items)
        assert selection.value == pytest.approx(optimum) and selection.bound >= optimum
    assert pool.explain(next(e for e in EDGES if e in pool and str(e) not in selection.items)).best_swap.gain <= 1e-9


def test_own_functions_count_evaluations_as_the_built_in_ones_do():
    weights = np.random.default_rng(0).integers(1, 100, 30) / 64
    own = Pool(
        quality=lambda items: sum(weights[int(item)] for item in items), k=4, algorithm="local-search", start="greedy"
    )
    built_in = Pool(k=4, algorithm="local-search")
    own.extend(range(30))
    built_in.extend(range(30), weights)
    mine, theirs = own.optimize(), built_in.optimize()
    assert (mine.value, mine.evaluations) == (theirs.value, theirs.evaluations) == (theirs.value, 4 * 26)


@pytest.mark.parametrize("calls", [0, 3, 40, 200])
def test_an_error_in_an_own_function_is_raised_and_the_pool_goes_on(calls):
    countdown = iter(range(calls, -(10**9), -1))

    def quality(items):
        return 0 * (1 / next(countdown)) + reach(items)

    pool = Pool(quality=quality, k=3)
    pool.extend(range(12))
    with pytest.raises(ZeroDivisionError):
        pool.optimize(1000)
    selection = pool.optimize(1000)
    assert (selection.seq, selection.quality) == (1, 6)


@pytest.mark.parametrize(
    ("functions", "reason"),
    [
        ({"quality": lambda items: math.nan}, "the quality function gave NaN"),
        ({"distance": lambda a, b: -1}, 'the distance function gave -1.0 for "0" and "1"'),
        ({"distance": 3}, "distance: 3 is not a function"),
        ({"independent": bool, "quotas": {"*": {"max": 1}}}, "two matroids"),
    ],
)
def test_own_functions_that_cannot_work_are_named(functions, reason):
    with pytest.raises(ValueError, match=reason):
        pool = Pool(**functions)
        pool.extend(range(3))
        pool.optimize()


def test_explain_names_the_swap_and_the_rule():
    pool = Pool(k=3, lambda_=0, quotas={"x": {"max": 1}, "y": {"min": 1}})
    pool.extend(["x1", "x2", "y1", "free", "other"], [9, 8, 1, 5, 4], groups=["x", "x", "y", None, None])
    assert pool.optimize().items == ["x1", "free", "y1"]
    assert (pool.explain("x1").selected, pool.explain("x1").adds) == (True, 9)
    capped, floored = pool.explain("x2"), pool.explain("other")
    assert (capped.best_swap.replaces, capped.best_swap.gain) == ("x1", -1)
    assert capped.rule == 'group "x" is at its max of 1'
    assert (floored.best_swap.replaces, floored.rule) == ("free", 'group "y" needs its min of 1')
    pool.apply({"type": "upsert", "item": "y1", "pinned": True})
    assert pool.explain("other").rule == '"y1" is pinned'
    with pytest.raises(KeyError):
        pool.explain("nobody")


def test_alpha_measures_the_worst_detour():
    pool = Pool()
    pool.extend(range(3), distances=[[0, 1, 1], [1, 0, 1], [1, 1, 0]])
    assert pool.alpha() == 1
    pool.apply({"type": "distance", "a": 0, "b": 1, "value": 5})
    assert pool.alpha() == 2.5


def test_a_layout_of_flat_points_keeps_their_distances():
    core, points = PoolCore("p", {"metric": "euclidean"}), np.random.default_rng(0).normal(size=(300, 2))
    core.extend(range(300), np.arange(300), points)
    selected, layout = core.optimize().items, core.layout(50)
    true = points[list(map(int, layout.items))]
    ratios = pdist(layout.points) / pdist(true)
    assert layout.items[:10] == selected and len(layout.items) == 50 and np.ptp(ratios) < 1e-3 * ratios.mean()


@pytest.mark.parametrize("count", [40, 3000])
def test_an_oracle_that_is_no_matroid_is_named(count):
    random = np.random.default_rng(9)
    cost = random.integers(1, 10, count)
    pool = Pool(k=10, diversity=0.9, independent=lambda items: cost[list(map(int, items))].sum() <= 20)
    pool.extend(range(count), 0.01 / cost, random.normal(size=(count, 4)))
    with pytest.raises(Rejected, match="not a matroid"):
        pool.optimize()


def test_a_copy_goes_on_as_the_original_does():
    random, pool = np.random.default_rng(0), Pool(k=4, quotas={"*": {"max": 2}})
    pool.extend(range(60), random.random(60), random.normal(size=(60, 4)), groups=list("abc") * 20)
    pool.optimize().items.clear()
    copies = copy.copy(pool), copy.deepcopy(pool), pickle.loads(pickle.dumps(pool))
    expected = pool.optimize(1e3)
    assert expected.added == [] and all(each.optimize(1000) == expected for each in copies)


@pytest.mark.parametrize("scores", [5, [[1], [1, 2]], [10**400], [[1], [2]]])
def test_select_names_scores_that_are_no_list_of_numbers(scores):
    with pytest.raises(Rejected, match=r"scores|relevance"):
        select(scores)
