"""Bit-wise mutation: each of n bits flips with odds 1/n. The number of flips is drawn first, then their places."""

import math
from functools import lru_cache

import numpy as np

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import inline
from streamdiv.search.random import Generator, below, two_below, uniform

# More flips than this are rarer than one in 2^53, the least that a draw can tell apart.
MOST_FLIPS = 20


@lru_cache(maxsize=256)
def flip_odds(items: int) -> Floats:
    """The binomial distribution function of the number of flips."""
    odds, most = np.ones(MOST_FLIPS + 1), min(items, MOST_FLIPS)
    odds[:most] = np.cumsum([math.comb(items, n) / items**n * (1 - 1 / items) ** (items - n) for n in range(most)])
    return odds


@inline
def mutate(generator: Generator, parents: int, odds: Floats, items: int, flipped: Ints) -> tuple[int, int]:
    """A uniform parent, and the number of bits to flip, which start `flipped`. Its first three are always items."""
    draw = uniform(generator)
    parent, a = two_below(generator, parents, items)
    b, c = two_below(generator, items, items)
    flipped[0], flipped[1], flipped[2] = a, b, c
    count = int(draw >= odds[0]) + int(draw >= odds[1]) + int(draw >= odds[2])
    if (draw >= odds[3]) | (a == b) | (a == c) | (b == c):
        while draw >= odds[count]:
            count += 1
        at = 0
        while at < count:
            flipped[at], fresh = below(generator, items), True
            for earlier in range(at):
                fresh &= flipped[earlier] != flipped[at]
            at += fresh
    return parent, count
