"""GSEMO, as in Qian, Liu and Zhou, with incremental evaluation.

The two objectives are a fitness and the size, so the population has at most one member of each size: row s of `sets`.
"""

import math
from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import direct_kernel, inline, routine, search_kernel
from streamdiv.problem.measures.base import Goal
from streamdiv.problem.sets import (
    OUTSIDE,
    PINNED,
    Problem,
    Set,
    adopt,
    allows,
    at_best,
    fetch_row,
    figures,
    is_built_in,
    members,
    move,
    new_set,
    probe,
    row,
)
from streamdiv.problem.sweeps import finite_range
from streamdiv.search.mutation import MOST_FLIPS, flip_count_cdf, mutate
from streamdiv.search.random import Generator

_ABSENT = -math.inf


class Front(NamedTuple):
    # The fitness of a set of size s is quality_share[s] * (quality + s * shift) + dispersion_share * dispersion.
    quality_share: Floats
    shift: float
    dispersion_share: float
    # Whether a larger size is better.
    larger: bool
    # By size: the member's fitness, and the least fitness that no member dominates. That is NaN where there is none,
    # as in the padding beyond the rank.
    fitness: Floats
    needed: Floats
    # The sizes that have a member.
    sizes: Ints


def evolve(problem: Problem, goal: Goal, stored: Ints, generator: Generator, iterations: int) -> Ints:
    """Rescore, repair and thin out `stored`, then iterate. Members are rows padded with -1, smallest first."""
    sizes, weight = problem.rank + 1, problem.lambda_ if goal.weight is None else goal.weight
    # With negative relevances the empty set would dominate every other.
    shift = max(0.0, -finite_range(problem.relevance)[0])
    share, needed = np.empty(2 * sizes + 2), np.empty(2 * sizes + 2)
    population = Front(share, shift, weight, goal.larger, np.empty(sizes), needed, np.empty(sizes, np.int64))
    _begin(population, goal.quality, goal.scaled)
    sets, flips = new_set(problem, sizes + 1), np.empty((3, MOST_FLIPS), np.int64)
    _evolve(problem, sets, population, stored, generator, flip_count_cdf(len(problem.relevance)), flips, iterations)
    return sets.members[: _gather(sets.members, population.fitness)]


@direct_kernel
def _begin(population: Front, quality: float, scaled: bool) -> None:
    rank = len(population.fitness) - 1
    for size in range(len(population.needed)):
        population.quality_share[size] = quality * ((1 + size / max(1, rank)) / 2 if scaled else 1.0)
        population.needed[size] = _ABSENT if size <= rank else math.nan
    for size in range(rank + 1):
        population.fitness[size] = _ABSENT


@direct_kernel
def _gather(by_size: Ints, fitness: Floats) -> int:
    """Move the population's members to the first rows, padded with -1, and count them."""
    count = 0
    for size in range(len(fitness)):
        if fitness[size] > _ABSENT:
            for at in range(by_size.shape[1]):
                by_size[count, at] = by_size[size, at] if at < size else -1
            count += 1
    return count


@inline
def _fitness(population: Front, size: int, quality: float, dispersion: float) -> float:
    share: float = population.quality_share[size]
    return share * (quality + size * population.shift) + population.dispersion_share * dispersion


@routine
def _admit(population: Front, size: int, fitness: float) -> int:
    """Record the new member, drop those that it weakly dominates, and give the population's size."""
    population.fitness[size] = fitness
    best, count, sizes = _ABSENT, 0, len(population.fitness)
    for step in range(sizes):
        at = sizes - 1 - step if population.larger else step
        if population.fitness[at] > best:
            best = population.needed[at] = population.fitness[at]
            population.sizes[count] = at
            count += 1
        else:
            population.fitness[at] = _ABSENT
            population.needed[at] = np.nextafter(best, math.inf) if best < math.inf else math.nan
    return count


@inline
def _surely_dominated(problem: Problem, population: Front, parent: Set, size: int, flipped: Ints, count: int) -> bool:
    """Whether the offspring can be dropped unscored. Nearly all can, on one branch that the processor can predict."""
    if count > 3 or not is_built_in(problem):
        return count == 0
    grown, quality, dispersion = at_best(problem, parent, flipped, count)
    # An offspring that is too large, or unchanged, looks up the padding of `needed`.
    at = size + grown + ((count - 1) >> 63 & (problem.rank + 1))
    return not _fitness(population, at, quality, dispersion) >= population.needed[at]


@inline
def _sort_flips(parent: Set, flipped: Ints, leaving: Ints, entering: Ints) -> tuple[int, int]:
    left, entered = 0, 0
    for item in flipped:
        leaving[left] = entering[entered] = item
        left += parent.inside[item] != OUTSIDE
        entered += parent.inside[item] == OUTSIDE
    return left, entered


@inline
def _feasible(problem: Problem, parent: Set, size: int, leaving: Ints, entering: Ints) -> bool:
    fits = size <= problem.rank
    for item in leaving:
        fits &= parent.inside[item] != PINNED
    for at in range(len(entering) - 1 if fits else 0):
        fetch_row(problem, entering[at])
    return fits and allows(problem, parent, leaving, entering)


@search_kernel
def _evolve(
    problem: Problem,
    sets: Set,
    population: Front,
    stored: Ints,
    generator: Generator,
    cdf: Floats,
    flips: Ints,
    iterations: int,
) -> None:
    flipped, leaving, entering = flips[0], flips[1], flips[2]
    spare, count = row(sets, problem.rank + 1), 0
    for number in range(len(stored)):
        adopt(problem, spare, stored[number])
        size, (quality, dispersion) = len(members(spare)), figures(spare)
        fitness = _fitness(population, size, quality, dispersion)
        if fitness >= population.needed[size]:
            move(problem, spare, row(sets, size), leaving[:0], entering[:0])
            count = _admit(population, size, fitness)
    # The paper's Algorithm 1.
    for _ in range(iterations):
        # Pick a member uniformly, and flip each bit with probability 1/n.
        member, flip_count = mutate(generator, count, cdf, len(problem.relevance), flipped)
        size = population.sizes[member]
        parent = row(sets, size)
        if _surely_dominated(problem, population, parent, size, flipped, flip_count):
            continue
        left, entered = _sort_flips(parent, flipped[:flip_count], leaving, entering)
        size += entered - left
        if not _feasible(problem, parent, size, leaving[:left], entering[:entered]):
            continue
        # Unless a member dominates the offspring, it replaces those that it weakly dominates.
        quality, dispersion = probe(problem, parent, leaving[:left], entering[:entered])
        fitness = _fitness(population, size, quality, dispersion)
        if fitness >= population.needed[size]:
            move(problem, parent, row(sets, size), leaving[:left], entering[:entered])
            count = _admit(population, size, fitness)
