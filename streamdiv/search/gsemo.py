"""GSEMO, as in Qian, Liu and Zhou, with incremental evaluation.

The two objectives are a fitness and the size, so the population has at most one member of each size: row s of `sets`.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import inline, kernel, routine
from streamdiv.problem.measures.base import Goal
from streamdiv.problem.sets import (
    OUTSIDE,
    PINNED,
    Problem,
    Set,
    adopt,
    allows,
    figures,
    members,
    move,
    new_set,
    probe,
    row,
)
from streamdiv.search.random import Generator, below, uniform

# More flips than this are rarer than one in 2^53, the least that a draw can tell apart.
MOST_FLIPS = 20
_ABSENT = -math.inf


class Population(NamedTuple):
    # The fitness of a set of size s is quality_share[s] * (quality + s * shift) + dispersion_share * dispersion.
    quality_share: Floats
    shift: float
    dispersion_share: float
    # Whether a larger size is better.
    larger: bool
    # By size: the member's fitness, and the best fitness among members of a better size.
    fitness: Floats
    rival: Floats
    # The sizes that have a member.
    sizes: Ints


@lru_cache(maxsize=256)
def flip_odds(items: int) -> Floats:
    """The binomial distribution function of the number of flips, when each of `items` bits flips with odds 1/items."""
    counts = range(min(items, MOST_FLIPS) + 1)
    odds = np.cumsum([math.comb(items, count) / items**count * (1 - 1 / items) ** (items - count) for count in counts])
    odds[-1] = 1.0
    return odds


def evolve(problem: Problem, goal: Goal, stored: Ints, generator: Generator, iterations: int) -> Ints:
    """Rescore, repair and thin out the stored members, then iterate. Members are rows, padded with -1, smallest first."""
    sizes = problem.rank + 1
    share = (1 + np.arange(sizes) / max(1, problem.rank)) / 2 if goal.scaled else np.ones(sizes)
    population = Population(
        goal.quality * share,
        # With negative relevances the empty set would dominate every other.
        max(0.0, -float(problem.relevance.min())),
        problem.lambda_ if goal.weight is None else goal.weight,
        goal.larger,
        np.full(sizes, _ABSENT),
        np.full(sizes, _ABSENT),
        np.empty(sizes, np.int64),
    )
    sets, flips = new_set(problem, sizes + 1), np.empty((3, MOST_FLIPS), np.int64)
    count = _evolve(problem, sets, population, stored, generator, flip_odds(len(problem.relevance)), flips, iterations)
    present = np.sort(population.sizes[:count])
    return np.where(np.arange(problem.rank) < present[:, None], sets.members[present], -1)


@inline
def mutate(generator: Generator, odds: Floats, items: int, flipped: Ints) -> int:
    """Flip each bit with odds 1/items: draw how many, then which. Gives the count."""
    draw, count = uniform(generator), 0
    while draw >= odds[count]:
        count += 1
    at = 0
    while at < count:
        flipped[at], fresh = below(generator, items), True
        for earlier in range(at):
            fresh &= flipped[earlier] != flipped[at]
        at += fresh
    return count


@inline
def _fitness(population: Population, size: int, quality: float, dispersion: float) -> float:
    share: float = population.quality_share[size]
    return share * (quality + size * population.shift) + population.dispersion_share * dispersion


@inline
def _survives(population: Population, size: int, fitness: float) -> bool:
    """No member dominates it."""
    return bool(fitness >= population.fitness[size] and fitness > population.rival[size])


@routine
def _admit(population: Population, size: int, fitness: float) -> int:
    """Record the new member, drop those that it weakly dominates, and give the population's size."""
    population.fitness[size] = fitness
    best, count, sizes = _ABSENT, 0, len(population.fitness)
    for step in range(sizes):
        at = sizes - 1 - step if population.larger else step
        population.rival[at] = best
        if population.fitness[at] > best:
            best, population.sizes[count] = population.fitness[at], at
            count += 1
        else:
            population.fitness[at] = _ABSENT
    return count


@kernel
def _evolve(
    problem: Problem,
    sets: Set,
    population: Population,
    stored: Ints,
    generator: Generator,
    odds: Floats,
    flips: Ints,
    iterations: int,
) -> int:
    flipped, leaving, entering = flips[0], flips[1], flips[2]
    spare, count = row(sets, problem.rank + 1), 0
    for number in range(len(stored)):
        adopt(problem, spare, stored[number])
        size, (quality, dispersion) = len(members(spare)), figures(spare)
        fitness = _fitness(population, size, quality, dispersion)
        if _survives(population, size, fitness):
            move(problem, spare, row(sets, size), leaving[:0], entering[:0])
            count = _admit(population, size, fitness)
    for _ in range(iterations):
        flip_count = mutate(generator, odds, len(problem.relevance), flipped)
        if flip_count == 0:
            continue
        size = population.sizes[below(generator, count)]
        parent, left, entered, feasible = row(sets, size), 0, 0, True
        for at in range(flip_count):
            leaving[left] = entering[entered] = item = flipped[at]
            left += parent.inside[item] != OUTSIDE
            entered += parent.inside[item] == OUTSIDE
            feasible &= parent.inside[item] != PINNED
        size += entered - left
        if feasible and size <= problem.rank and allows(problem, parent, leaving[:left], entering[:entered]):
            quality, dispersion = probe(problem, parent, leaving[:left], entering[:entered])
            fitness = _fitness(population, size, quality, dispersion)
            if _survives(population, size, fitness):
                move(problem, parent, row(sets, size), leaving[:left], entering[:entered])
                count = _admit(population, size, fitness)
    return count
