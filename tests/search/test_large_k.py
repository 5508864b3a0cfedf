"""With k in the hundreds, no step may be cubic in k, and a round can be halted anywhere."""

import numpy as np
import pytest

from streamdiv.pool.core import PoolCore
from streamdiv.problem import sketch
from streamdiv.search import population, pricing
from streamdiv.search.workspace import Workspace


def filled(count, **settings):
    random, core = np.random.default_rng(0), PoolCore("p", settings)
    core.extend(range(count), random.random(count), random.normal(size=(count, 8)))
    return core


@pytest.mark.parametrize("measure", ["min", "mst"])
def test_only_a_few_members_are_weighed_for_free(measure, monkeypatch):
    """Weighing one costs k squared."""
    weighed, best_swap = [], Workspace.best_swap

    def counted(space, basis, outgoing, incoming):
        weighed.append(len(outgoing))
        return best_swap(space, basis, outgoing, incoming)

    monkeypatch.setattr(Workspace, "best_swap", counted)
    core = filled(1500, k=1000, measure=measure, budget=1)
    first = core.optimize()
    assert (len(first.items), weighed) == (1000, [])
    core.extend(["new"], [0.9], np.ones((1, 8)))
    assert core.optimize().value >= first.value - 1e-6 and 0 < sum(weighed) <= 64


@pytest.mark.parametrize("algorithm", ["memetic", "gsemo", "local-search"])
def test_a_slice_shrinks_as_evaluations_get_dearer(algorithm):
    selection = filled(1500, k=1000, measure="mst", algorithm=algorithm).optimize(10**9, halt=lambda spent: True)
    assert 0 < selection.evaluations < 100_000 and len(selection.items) == 1000


@pytest.mark.parametrize("measure", ["sum", "min", "mst"])
def test_a_population_too_dear_to_rescore_is_thinned_and_keeps_its_largest_member(measure, monkeypatch):
    core, rescored, evolve = filled(200, k=40, measure=measure, algorithm="gsemo"), [], population.evolve
    first, grown = core.optimize(200_000), core._solver.memory.population.members

    def noted(problem, goal, stored, *rest):
        rescored.append(stored)
        return evolve(problem, goal, stored, *rest)

    monkeypatch.setattr(population, "evolve", noted)
    monkeypatch.setattr(population, "_MOST_CELLS", 200 * 100)
    assert core.optimize(1).value >= first.value - 1e-9 and max((rows >= 0).sum() for rows in grown) > 300
    for before, stored in zip(grown, rescored, strict=True):
        assert (stored >= 0).sum() <= 100 + 40 and before[-1].tolist() in stored.tolist()


def test_a_start_that_is_halted_publishes_the_same_whenever_that_was(monkeypatch):
    monkeypatch.setattr(pricing, "_LONG_START", 0)
    early, asked = filled(3000, k=20, measure="min").optimize(halt=lambda spent: True), iter(range(100))
    late = filled(3000, k=20, measure="min").optimize(halt=lambda spent: next(asked) > 10)
    assert early == late and (len(early.items), early.evaluations) == (20, 0)


@pytest.mark.parametrize("settings", [{"min_distance": 0.1}, {"coverage": [{"kind": "sqrt"}]}])
def test_a_halted_start_of_a_sketched_pool_fills_the_page(settings, monkeypatch):
    monkeypatch.setattr(pricing, "_LONG_START", 0)
    monkeypatch.setattr(sketch, "LEAST_DIMENSIONS", 0)
    monkeypatch.setattr(sketch, "LEAST_COORDINATES", 0)
    monkeypatch.setattr("streamdiv.problem.distances._FEW_COORDINATES", 0)
    assert len(filled(3000, k=20, **settings).optimize(halt=lambda spent: True).items) == 20
