"""The positions of the largest values, by a heap."""

import math

import numpy as np

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import inline, kernel
from streamdiv.problem.sweeps import finite_range

# Where many are wanted, and not of very many, most of the time would go to values that enter the heap and leave again.
_MANY, _MOST_FOR_EACH, _HALVINGS = 24, 64, 8


def largest(values: Floats, count: int) -> Ints:
    """Up to `count` positions, best first and the earlier of equals first. Values of -inf are left out."""
    found = np.empty(min(count, len(values)), np.int64)
    return found[: fill_largest(values, found)]


@inline
def _worse(values: Floats, a: int, b: int) -> bool:
    # Unsigned and without branches, which here would be mispredicted half the time.
    first, second = values[np.uint64(a)], values[np.uint64(b)]
    return bool((first < second) | ((first == second) & (a > b)))


@inline
def _sink(values: Floats, heap: Ints, size: int, item: int) -> None:
    """Put `item` in the place of the heap's worst."""
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += _worse(values, heap[np.uint64(min(child + 1, size - 1))], heap[np.uint64(child)])
        if not _worse(values, heap[np.uint64(child)], item):
            break
        heap[np.uint64(at)], at = heap[np.uint64(child)], child
    heap[at] = item


@inline
def _floor(values: Floats, count: int) -> float:
    """One that `count` values exceed, and few more; or -inf. It is found by bisection, whose passes vectorise."""
    floor, (low, high) = -math.inf, finite_range(values)
    for _ in range(_HALVINGS):
        middle, above = low / 2 + high / 2, 0
        for item in range(len(values)):
            above += values[item] > middle
        floor, low, high = (middle, middle, high) if above >= count else (floor, low, middle)
    return floor


@kernel
def fill_largest(values: Floats, heap: Ints) -> int:
    size, least = 0, -math.inf if len(heap) else math.inf
    if _MANY <= len(heap) < len(values) < _MOST_FOR_EACH * len(heap):
        least = _floor(values, len(heap))
    for item in range(len(values)):
        if values[item] > least:
            if size < len(heap):
                at, size = size, size + 1
                while at and _worse(values, item, heap[(at - 1) // 2]):
                    heap[at], at = heap[(at - 1) // 2], (at - 1) // 2
                heap[at] = item
            else:
                _sink(values, heap, size, item)
            if size == len(heap):
                least = values[heap[0]]
    for last in range(size - 1, 0, -1):
        worst = heap[0]
        _sink(values, heap, last, heap[last])
        heap[last] = worst
    return size
