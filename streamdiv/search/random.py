"""SplitMix64. Its whole state is one word, so it fits in a snapshot and gives the same draws in every release."""

import numpy as np
from numpy.typing import NDArray

from streamdiv.problem.jit import inline, kernel

Generator = NDArray[np.uint64]


def seeded(seed: int) -> Generator:
    return np.array([seed], np.uint64)


@inline
def _word(generator: Generator) -> np.uint64:
    generator[0] += np.uint64(0x9E3779B97F4A7C15)
    word: np.uint64 = generator[0]
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def uniform(generator: Generator) -> float:
    return float(np.int64(_word(generator) >> np.uint64(11))) * 2.0**-53


@inline
def two_below(generator: Generator, first: int, second: int) -> tuple[int, int]:
    word, half = _word(generator), np.uint64(32)
    high, low = np.int64(word >> half), np.int64(word & np.uint64(0xFFFFFFFF))
    return int((high * first) >> 32), int((low * second) >> 32)


@inline
def below(generator: Generator, count: int) -> int:
    return two_below(generator, count, 0)[0]


@kernel
def draw_below(generator: Generator, count: int) -> int:
    """`below`, for Python."""
    return below(generator, count)
