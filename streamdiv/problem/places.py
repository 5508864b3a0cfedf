"""Finding slots in a list of them, at a cost that does not depend on the size of the pool."""

import numpy as np

from streamdiv.problem.arrays import NOTHING, Ints
from streamdiv.problem.jit import inline, kernel

# Up to so many values are found sooner by looking through the list than by hashing it.
_FEW = 24


def places_in(slots: Ints, wanted: Ints) -> Ints:
    """The place of each of `wanted` in `slots`, or -1."""
    if wanted.ndim != 1:
        return places_in(slots, wanted.ravel()).reshape(wanted.shape)
    places = np.empty(len(wanted), np.int64)
    _find(slots, _table_for(slots) if len(wanted) > _FEW < len(slots) else NOTHING, wanted, places)
    return places


def without(slots: Ints, unwanted: Ints) -> Ints:
    return slots[places_in(unwanted, slots) < 0] if len(unwanted) and len(slots) else slots


def blanked(slots: Ints, gone: Ints) -> Ints:
    """`slots`, with -1 in the place of those that are `gone`."""
    return np.where(places_in(gone, slots) < 0, slots, -1)


def distinct(*lists: Ints) -> Ints:
    """The lists joined, each value in the place where it first stands."""
    joined = np.concatenate(lists)
    return joined[: _keep_firsts(joined, _table_for(joined))]


def _table_for(slots: Ints) -> Ints:
    """An empty hash table. A cell holds a place in `slots`, plus 1."""
    return np.zeros(2 << len(slots).bit_length(), np.int64)


@inline
def _cell(table: Ints, slots: Ints, slot: int) -> int:
    """The one that holds `slot`, or else the empty one where it belongs."""
    at: int = (slot * 0x9E3779B1 >> 16) & (len(table) - 1)
    while table[at] and slots[table[at] - 1] != slot:
        at = (at + 1) & (len(table) - 1)
    return at


@kernel
def _find(slots: Ints, table: Ints, wanted: Ints, places: Ints) -> None:
    if not len(table):
        for at in range(len(wanted)):
            slot, first = wanted[at], len(slots)
            for place in range(len(slots)):
                first = min(first, place if slots[place] == slot else len(slots))
            places[at] = first if first < len(slots) else -1
        return
    for place in range(len(slots) - 1, -1, -1):
        table[_cell(table, slots, slots[place])] = place + 1
    for at in range(len(wanted)):
        places[at] = table[_cell(table, slots, wanted[at])] - 1


@kernel
def _keep_firsts(slots: Ints, table: Ints) -> int:
    count = 0
    for slot in slots:
        cell = _cell(table, slots, slot)
        if not table[cell]:
            slots[count], table[cell] = slot, count + 1
            count += 1
    return count
