"""The kernels of `represent`, the rules, the growing tree, MinTree and the order, against slow, obvious versions."""

import math
import random
from itertools import product

import numpy as np
import pytest

import streamdiv
from streamdiv.pool.core import PoolCore
from streamdiv.problem.min_tree import MinTree
from streamdiv.problem.sets import figures_of, members_of
from streamdiv.schema.codec import convert_change
from streamdiv.search.workspace import Workspace
from tests.problem.test_kernels import look, make, random_moves
from tests.support.model import COVERAGES, MEASURES, dispersion
from tests.support.rules import REPRESENT, Page, Timed, mixed_settings, mixed_stream

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PLAIN = dict.fromkeys([*mixed_settings(random.Random(0), "cosine"), "stickiness", "half_life", "ttl", "max_age"])


def first_change(seed, size, **settings):
    return next(mixed_stream(seed, 0, size=size, **PLAIN | {"k": 6, "lambda": 0.7, "metric": "cosine"} | settings))


def workspace(seed, size=11, **settings):
    core, slow = PoolCore("p"), Timed()
    core.apply(convert_change(change := first_change(seed, size, **settings)))
    slow.apply(change)
    objective, slots = core.current_objective(), np.arange(size)
    return Workspace(objective, slots, objective.ground.distances.block(slots, slots)), Page(slow)


def names(items):
    return [f"i{item}" for item in items]


@pytest.mark.parametrize("coverage", REPRESENT)
def test_represent_predicts_every_move(coverage):
    for seed in range(4):
        space, slow = workspace(seed, coverage=coverage, unit=[1, 0.6][seed % 2])
        one = space.load(np.arange(seed))
        for leaving, entering in random_moves(np.random.default_rng(seed), one):
            predicted = look(space.problem, one, leaving, entering)[0]
            make(space.problem, one, leaving, entering)
            assert [predicted, figures_of(one)[0]] == pytest.approx(
                [slow.quality(names(members_of(one)))] * 2, abs=1e-6
            )


@pytest.mark.parametrize(
    "rules", [{"min_distance": 0.2}, {"caps": {"brand": 2, "genre": 2}}, {"quotas": {"*/*": {"max": 1}}}]
)
def test_a_move_is_allowed_when_it_keeps_the_rule(rules):
    verdicts = []
    for seed in range(8):
        space, slow = workspace(seed, **rules)
        one = space.load(np.arange(0))
        for leaving, entering in random_moves(np.random.default_rng(seed), one):
            after = names(item for item in (*members_of(one), *entering) if item not in leaving)
            verdicts.append(look(space.problem, one, leaving, entering)[2])
            assert verdicts[-1] == all(slow.fits(name, after[:at]) for at, name in enumerate(after))
            if verdicts[-1]:
                make(space.problem, one, leaving, entering)
    assert 0.05 < np.mean(verdicts) < 0.95


@pytest.mark.parametrize("metric", ["euclidean", "cosine", None])
def test_a_tree_that_grows_item_by_item_stays_minimal(metric):
    """Without vectors most distances are the default one, so there are many ties."""
    for seed in range(3):
        space, slow = workspace(seed, size=30, k=30, measure="mst", metric=metric)
        one, order = space.load(np.arange(0)), np.random.default_rng(seed).permutation(30)
        for size in range(1, 31):
            predicted = look(space.problem, one, order[:0], order[size - 1 : size])[1]
            make(space.problem, one, order[:0], order[size - 1 : size])
            truth = dispersion("mst", slow.matrix(names(order[:size])))
            assert [predicted, figures_of(one)[1]] == pytest.approx([truth] * 2, abs=1e-6)


def test_a_min_tree_agrees_with_a_plain_array():
    generator, tree, plain = np.random.default_rng(0), MinTree(), np.full(10_000, math.inf)
    for span in [1, 2, 63, 64, 65, 100, 4095, 4096, 4097, 10_000]:
        for _ in range(15):
            slots = np.array([*{span - 1, *generator.integers(span, size=generator.choice([1, 5, 200])).tolist()}])
            plain[slots] = np.where(
                generator.random(len(slots)) < 0.3, math.inf, generator.integers(99, size=len(slots))
            )
            tree.set(slots, plain[slots], span)
            assert (tree.least, tree.first) == (plain.min(), plain.argmin())
            assert (
                tree.at_most(limit := float(generator.integers(-1, 20))).tolist()
                == np.flatnonzero(plain <= limit).tolist()
            )


@pytest.mark.parametrize(("measure", "coverage"), list(product(MEASURES, [[], REPRESENT[0], COVERAGES["top"]])))
def test_each_next_item_is_the_one_that_adds_most(measure, coverage):
    for seed in range(5):
        change = first_change(seed, 14, k=9, measure=measure, coverage=coverage, metric=["cosine", None][seed % 2])
        pool, slow = streamdiv.Pool(), Timed()
        pool.apply(change)
        slow.apply(change)
        items, page = pool.optimize().items, Page(slow)
        for place in range(len(items)):
            values = [page.value([*items[:place], item]) for item in items[place:]]
            assert values[0] >= max(values) - 1e-6


@pytest.mark.parametrize("dimensions", [2, 8])
def test_a_long_page_under_mst_is_in_order_although_few_items_are_scored_again(dimensions):
    for seed in range(5):
        generator = np.random.default_rng(seed)
        relevance, vectors = generator.random(30) / 4, generator.random((30, dimensions), np.float32)
        distances = np.linalg.norm(vectors[:, None] - vectors, axis=2).astype(float)
        items = streamdiv.select(relevance, vectors, k=30, measure="mst", metric="euclidean", lambda_=1).items
        for place in range(len(items)):
            sets = [[*items[:place], item] for item in items[place:]]
            values = [relevance[each].sum() + dispersion("mst", distances[np.ix_(each, each)]) for each in sets]
            assert values[0] >= max(values) - 1e-5


@pytest.mark.parametrize("dimensions", [1, 2])
def test_ties_keep_their_order_under_mst(dimensions):
    for seed in range(100):
        generator = np.random.default_rng(seed)
        pool = streamdiv.Pool(k=20, measure="mst", metric="euclidean", lambda_=1)
        pool.extend(range(20), generator.integers(0, 4, 20), generator.integers(0, 12, (20, dimensions)))
        first = pool.optimize().items
        assert [pool.optimize().items for _ in range(3)] == [first] * 3
