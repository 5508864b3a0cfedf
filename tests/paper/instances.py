"""Small instances with their optimum by brute force, and GSEMO's bare population on them.

A round publishes at least a greedy completion, which meets most of the ratios by itself. So the theorems are tested on
the population, and on instances where an ordinary basis misses the ratio by far.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial.distance import pdist, squareform

from streamdiv.pool.core import PoolCore
from streamdiv.schema.codec import convert_change
from streamdiv.search.gsemo import evolve
from streamdiv.search.random import seeded
from streamdiv.search.workspace import Workspace

EMPTY = np.full((1, 1), -1)


@dataclass
class Instance:
    """Quality is relevance plus the root of each topic's sum. With `groups`, each group gives at most `cap` items."""

    k: int
    relevance: np.ndarray
    distances: np.ndarray
    topics: np.ndarray | None = None
    groups: np.ndarray | None = None
    cap: int = 1
    measure: str = "sum"
    lambda_: float = 1.0
    settings: dict = field(default_factory=dict)

    @property
    def n(self):
        return len(self.relevance)

    def quality(self, sets):
        covered = 0 if self.topics is None else np.sqrt(self.topics[sets].sum(axis=1)).sum(axis=1)
        return self.relevance[sets].sum(axis=1) + covered

    def dispersion(self, sets):
        size = sets.shape[1]
        if size < 2:
            return np.zeros(len(sets))
        first, second = np.triu_indices(size, 1)
        pairs = self.distances[sets[:, first], sets[:, second]]
        if self.measure != "mst":
            return pairs.sum(axis=1) if self.measure == "sum" else pairs.min(axis=1)
        trees = [edges for edges in combinations(range(len(first)), size - 1) if _spans(edges, first, second)]
        return np.min([pairs[:, edges].sum(axis=1) for edges in trees], axis=0)

    def values(self, sets):
        return self.quality(sets) + self.lambda_ * self.dispersion(sets)

    def value(self, members):
        return self.values(np.array([members], int))[0]

    def independent_sets(self, size):
        sets = np.array(list(combinations(range(self.n), size)), int)
        if self.groups is None:
            return sets
        counts = (self.groups[sets][:, :, None] == np.unique(self.groups)).sum(axis=1)
        return sets[(counts <= self.cap).all(axis=1)]

    @cached_property
    def basis_values(self):
        return self.values(self.independent_sets(self.k))

    @cached_property
    def optimum(self):
        return self.basis_values.max()

    def pool(self, **settings):
        settings = {"k": self.k, "lambda": self.lambda_, "measure": self.measure} | self.settings | settings
        if self.topics is not None:
            settings["coverage"] = [{"kind": "sqrt"}]
        if self.groups is not None:
            settings["quotas"] = {"*": {"max": self.cap}}
        core = PoolCore("test", settings)
        groups = None if self.groups is None else list(map(str, self.groups))
        core.extend(range(self.n), self.relevance, distances=self.distances, groups=groups)
        for item, weights in enumerate(() if self.topics is None else self.topics):
            core.apply(convert_change({"type": "upsert", "item": item, "topics": dict(enumerate(weights.tolist()))}))
        return core

    @cached_property
    def space(self):
        objective = self.pool().current_objective()
        return Workspace(objective, np.arange(self.n), self.distances)


def _spans(edges, first, second):
    reached = {0}
    for _ in edges:
        for edge in edges:
            if reached & (ends := {first[edge], second[edge]}):
                reached |= ends
    return len(reached) == len(edges) + 1


class Population:
    """One population of the formulation that the pool's settings choose, with no greedy step and no incumbent."""

    def __init__(self, instance, seed, number=0, rows=EMPTY):
        self._goal = instance.space.objective.populations[number]
        self._problem = instance.space.problem_of(self._goal.dispersion)
        self._generator, self.rows = seeded(seed), rows

    def evolve(self, iterations):
        self.rows = evolve(self._problem, self._goal, self.rows, self._generator, int(iterations))
        return self

    @property
    def members(self):
        """Smallest first."""
        return [row[row >= 0] for row in self.rows]


def needles(seed, *, power=1, quality=1.0, n=32, k=4, **fields):
    """k items are far out and of high quality; the rest are a tight crowd of poor ones, which holds most bases.

    The distance is the Euclidean one to a `power`, so alpha is at most 2 ** (power - 1). The next seed has other
    items far out.
    """
    random = np.random.default_rng(seed)
    points, worth = random.normal(size=(n, k)) / 200, random.random(n) / 100
    far = k + (k * seed + np.arange(k)) % (n - k)
    points[far] += np.eye(k) - 1 / k + random.normal(size=(k, k)) / 10
    worth[far] += random.uniform(0.5, 1, k)
    topics = (quality * worth[:, None]) ** 2 * random.random((n, 3))
    return Instance(k, quality * worth, squareform(pdist(points)) ** power, topics, **fields)
