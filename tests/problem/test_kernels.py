"""Each kernel and store against a slow, obvious version."""

from itertools import combinations, product

import numpy as np
import pytest

from streamdiv.pool.core import PoolCore
from streamdiv.problem.jit import kernel
from streamdiv.problem.largest import largest
from streamdiv.problem.measures.chain import chain
from streamdiv.problem.metrics import METRICS, between, points
from streamdiv.problem.pairs import Pairs
from streamdiv.problem.places import places_in
from streamdiv.problem.sets import allows, at_best, figures_of, members_of, move, probe
from streamdiv.schema.codec import convert_change
from streamdiv.search.workspace import Workspace
from tests.support import model


@kernel
def look(problem, one, leaving, entering):
    quality, dispersion = probe(problem, one, leaving, entering)
    return quality, dispersion, allows(problem, one, leaving, entering)


@kernel
def make(problem, one, leaving, entering):
    move(problem, one, one, leaving, entering)


@kernel
def screen(problem, one, flipped, count):
    return at_best(problem, one, flipped, count)


def workspace(seed, settings):
    change, core, slow = next(model.small_stream(seed, settings | {"k": 6}, 0, size=11)), PoolCore("p"), model.Model()
    core.apply(convert_change(change))
    slow.apply(change)
    objective, slots = core.current_objective(), np.arange(11)
    matrix = objective.ground.distances.block(slots, slots)
    return Workspace(objective, slots, matrix, matrix.max()), slow


def random_moves(random, one):
    for _ in range(60):
        members = members_of(one)
        leaving = random.permutation(members)[: random.integers(4)]
        room = 6 - len(members) + len(leaving)
        yield leaving, random.permutation(np.setdiff1d(np.arange(11), members))[: min(room, random.integers(4))]


@pytest.mark.parametrize(("measure", "coverage"), list(product([*model.MEASURES, "chain"], model.COVERAGES)))
def test_a_predicted_move_equals_the_recomputed_one(measure, coverage):
    for seed in range(4):
        space, slow = workspace(
            seed, {"measure": measure.replace("chain", "mst"), "coverage": model.COVERAGES[coverage]}
        )
        problem = space.problem_of(chain) if measure == "chain" else space.problem
        one = space.load(np.arange(3), problem)
        for leaving, entering in random_moves(np.random.default_rng(seed), one):
            expected = [item for item in members_of(one) if item not in leaving] + list(entering)
            predicted = look(problem, one, leaving, entering)[:2]
            make(problem, one, leaving, entering)
            names = [f"i{item}" for item in expected]
            matrix = slow.matrix(names)
            links = sum(matrix[at, :at].min() for at in range(1, len(names)))
            truth = slow.quality(names), links if measure == "chain" else model.dispersion(measure, matrix)
            assert list(members_of(one)) == expected
            assert predicted == pytest.approx(truth, abs=1e-7) and figures_of(one) == pytest.approx(truth)


@pytest.mark.parametrize("quotas", ["caps", "floors"])
def test_a_set_is_allowed_when_some_basis_holds_it(quotas):
    for seed in range(12):
        space, slow = workspace(seed, {"quotas": model.QUOTAS[quotas]})
        one, bases = space.load(np.arange(0)), list(map(set, slow.bases()))
        for leaving, entering in random_moves(np.random.default_rng(seed), one):
            names = {f"i{item}" for item in (*members_of(one), *entering) if item not in leaving}
            allowed = look(space.problem, one, leaving, entering)[2]
            assert allowed == any(names <= basis for basis in bases)
            if allowed:
                make(space.problem, one, leaving, entering)


def test_the_screen_never_underrates_an_offspring():
    space, _ = workspace(0, {})
    one = space.load(np.array([1, 4, 5]))
    for flipped, count in product(map(np.array, combinations(range(11), 3)), range(4)):
        inside = np.isin(flipped[:count], members_of(one))
        quality, dispersion, _ = look(space.problem, one, flipped[:count][inside], flipped[:count][~inside])
        grown, screened, most = screen(space.problem, one, flipped, count)
        assert (grown, screened) == (count - 2 * inside.sum(), pytest.approx(quality))
        assert most >= dispersion - 1e-12 and (count > 1 or most == pytest.approx(dispersion))


@pytest.mark.parametrize("name", METRICS)
@pytest.mark.parametrize("dimensions", [1, 7, 100])
def test_metrics_are_true_and_give_the_same_bits_in_any_block(name, dimensions):
    dimensions = 2 if name == "haversine" else dimensions
    vectors = np.random.default_rng(0).uniform(0 if name == "jaccard" else -1, 1, (40, dimensions)).astype(np.float32)
    vectors[:2] = 1e-30 if METRICS[name].directional else 0
    these, every = points(vectors), np.arange(40)
    matrix = between(METRICS[name], these, every, these, every)
    np.testing.assert_allclose(matrix, [[model.metric(name, a, b) for b in vectors] for a in vectors], atol=2e-8)
    columns = [between(METRICS[name], these, every, these, every[at : at + 1]) for at in every]
    assert (matrix == matrix.T).all() and (matrix == np.hstack(columns)).all()
    random = np.random.default_rng(1)
    for height, width in random.integers(1, (150, 9), size=(20, 2)):
        rows, columns = random.integers(40, size=height), random.integers(40, size=width)
        for others in (columns, rows):
            assert (between(METRICS[name], these, rows, these, others) == matrix[np.ix_(rows, others)]).all()


@pytest.mark.parametrize("slots", [6, 40, 400])
def test_pairs_hold_what_a_dictionary_would(slots):
    random, pairs, square = np.random.default_rng(slots), Pairs(), np.full((slots, slots), np.nan)
    pairs.reserve(slots)
    for step in range(600):
        if step % 7 == 0:
            state, pairs = pairs.state(), Pairs()
            pairs.reserve(slots)
            pairs.restore(state)
        a, b = random.choice(min(slots, 3 + step), 2, replace=False).tolist()
        if step % 40 == 39:
            pairs.clear(a)
            square[a] = square[:, a] = np.nan
        elif step % 150 == 70:
            some, values = random.choice(slots, 5, replace=False), random.random(5)
            pairs.set_square(some, values + values[:, None])
            square[np.ix_(some, some)] = np.where(np.eye(5), np.nan, values + values[:, None])
        else:
            distance = None if random.random() < 0.2 else random.random()
            pairs.set(a, b, distance)
            square[a, b] = square[b, a] = np.nan if distance is None else distance
    block, order = np.full((slots, slots), np.nan), random.permutation(slots)
    pairs.overlay(order, np.arange(slots), block)
    np.testing.assert_array_equal(block, square[order])
    assert list(pairs.degree) == list((square == square).sum(axis=1)) and pairs.count == pairs.degree.sum() // 2
    assert dict(zip(*pairs.row(2), strict=True)) == {b: d for b, d in enumerate(square[2]) if d == d}


def test_a_restored_pair_can_be_set_again():
    pairs, restored, block = Pairs(), Pairs(), np.zeros((1, 1))
    pairs.reserve(100)
    for a, b, distance in [(99, 98, 1.0), (3, 0, 1.0), (50, 40, 1.0), (2, 1, 5.0), (99, 98, None)]:
        pairs.set(a, b, distance)
    restored.restore(pairs.state())
    restored.set(2, 1, 0.5)
    restored.overlay(np.array([2]), np.array([1]), block)
    assert block[0, 0] == 0.5


def test_pairs_take_memory_by_their_number():
    sparse, full = Pairs(), Pairs()
    sparse.reserve(10**6)
    for slot in range(0, 10**6, 1000):
        sparse.set(slot, slot + 1, 1.0)
    sparse.set_square(np.array([2, 3]), np.ones((2, 2)))
    full.reserve(500)
    full.set_square(np.arange(500), np.ones((500, 500)))
    assert sparse.nbytes < 200 * 1000 and full.nbytes <= 500 * 500 * 4


def test_largest_is_a_stable_sort():
    random = np.random.default_rng(0)
    for size, count, kinds, absent in product([0, 1, 5, 200], [0, 1, 3, 64, 300], [1, 20, 10**6], [0.2, 0.9, 1]):
        values = np.where(random.random(size) < absent, -np.inf, random.integers(kinds, size=size))
        order = np.argsort(-values, kind="stable")
        assert list(largest(values, count)) == list(order[values[order] > -np.inf][:count])


def test_places_are_those_of_the_first_match():
    random = np.random.default_rng(0)
    for size, shape in product([0, 3, 100], [0, 5, 60, (2, 3), (8, 8)]):
        slots, wanted = random.integers(-1, 80, size), random.integers(-1, 80, shape)
        expected = [slots.tolist().index(slot) if slot in slots else -1 for slot in wanted.ravel()]
        assert places_in(slots, wanted).tolist() == np.reshape(expected, shape).tolist()


def test_a_long_pass_gives_the_bits_of_a_short_one():
    these = points(np.random.default_rng(0).normal(size=(1003, 100)).astype(np.float32))
    every = np.arange(1003)
    pieces = [between(METRICS["cosine"], these, rows, these, every[:1]) for rows in np.array_split(every, 20)]
    assert (between(METRICS["cosine"], these, every, these, every[:1]) == np.concatenate(pieces)).all()


def test_a_vector_has_the_same_length_alone_and_among_many():
    vectors = np.random.default_rng(0).normal(size=(3001, 384)).astype(np.float32)
    alone = [points(vectors[row : row + 1]).scale[0] for row in range(len(vectors))]
    assert points(vectors).scale.tolist() == alone
    assert alone == pytest.approx(1 / np.linalg.norm(vectors.astype(float), axis=1))
