"""Finding slots in a list of them, at a cost that does not depend on the size of the pool."""

import numpy as np

from streamdiv.problem.arrays import Ints
from streamdiv.problem.jit import kernel


def places_in(slots: Ints, wanted: Ints, order: Ints | None = None) -> Ints:
    """The place of each of `wanted` in `slots`, or -1. `order` is `slots.argsort()`, for a caller that has kept it."""
    places = np.empty(wanted.shape, np.int64)
    _find(slots, slots.argsort() if order is None else order, wanted.ravel(), places.ravel())
    return places


def without(slots: Ints, unwanted: Ints) -> Ints:
    return slots[places_in(unwanted, slots) < 0]


@kernel
def _find(slots: Ints, order: Ints, wanted: Ints, places: Ints) -> None:
    for at in range(len(wanted)):
        low, high = 0, len(slots)
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if slots[order[middle]] < wanted[at] else (low, middle)
        places[at] = order[low] if low < len(slots) and slots[order[low]] == wanted[at] else -1


def blanked(slots: Ints, gone: Ints) -> Ints:
    """`slots`, with -1 in the place of those that are `gone`."""
    return np.where(places_in(gone, slots) < 0, slots, -1)
