"""The positions of the largest values, in one pass."""

import math

import numpy as np

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import inline, kernel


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


@kernel
def fill_largest(values: Floats, heap: Ints) -> int:
    size, least = 0, -math.inf if len(heap) else math.inf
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
