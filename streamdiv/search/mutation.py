"""Bit-wise mutation: each of n bits flips with probability 1/n. The count is drawn first, then the places."""

import math
from functools import lru_cache

import numpy as np

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import inline
from streamdiv.search.random import Generator, below, two_below, uniform

# More flips than this are rarer than one in 2^53, the least that a draw can tell apart.
MOST_FLIPS = 20


@lru_cache(maxsize=256)
def flip_count_cdf(items: int) -> Floats:
    """The binomial distribution function of the number of flips."""
    cdf, most = np.ones(MOST_FLIPS + 1), min(items, MOST_FLIPS)
    cdf[:most] = np.cumsum([math.comb(items, n) / items**n * (1 - 1 / items) ** (items - n) for n in range(most)])
    return cdf


@inline
def mutate(generator: Generator, parents: int, cdf: Floats, items: int, flipped: Ints) -> tuple[int, int]:
    """A uniform parent, and how many bits flip. Their places are `flipped[:count]`; `flipped[:3]` are always valid."""
    draw = uniform(generator)
    parent, a = two_below(generator, parents, items)
    b, c = two_below(generator, items, items)
    flipped[0], flipped[1], flipped[2] = a, b, c
    count = int(draw >= cdf[0]) + int(draw >= cdf[1]) + int(draw >= cdf[2])
    if (draw >= cdf[3]) | (a == b) | (a == c) | (b == c):
        while draw >= cdf[count]:
            count += 1
        at = 0
        while at < count:
            flipped[at], fresh = below(generator, items), True
            for earlier in range(at):
                fresh &= flipped[earlier] != flipped[at]
            at += fresh
    return parent, count
