"""How a quality term, a measure or a constraint plugs into the compiled search.

A part is two routines over a state of floats that it lays out as it likes:

    load(table, state, members) -> value                      rebuilds the state for a set
    probe(table, state, members, leaving, entering) -> value   scores a neighbour, and leaves the state as it was

A constraint's `probe` gives 0 for an independent set. The search calls both by address, so it is compiled once,
whatever parts a problem has, and each part is compiled only when it is first used.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numba import types

from streamdiv.problem.addresses import FLOATS, INTS, address_of, caller
from streamdiv.problem.arrays import NOTHING, A, Floats, Ints
from streamdiv.problem.jit import inline, merged

_NONE = np.empty(0)
# Not a literal 0, for which numba would compile a routine once more.
NONE_KEPT: Any = np.int64(0)
CONSTRAINT, QUALITY, DISPERSION = range(3)
ROLE, LOAD, PROBE, PARAMETER, STATE, STATE_END, LIMIT, LIMIT_END, COLUMN, AMOUNT = range(10)


class Table(NamedTuple):
    """What a part's routines see. Item i has the entries `start[i]` up to `start[i + 1]` of `column` and `amount`."""

    # A constraint may read only the rows of members, and of each entering item but the last.
    distance: Floats
    start: Ints
    column: Ints
    amount: Floats
    limit: Floats
    parameter: int
    # As long as the state, all zeros at first, and kept between calls.
    scratch: Floats
    # For `load`: the state is already that of so many leading members. A part may start from scratch regardless.
    kept: int


@dataclass
class Part:
    role: int
    load: Callable[[Table, Floats, Ints], float]
    probe: Callable[[Table, Floats, Ints, Ints, Ints], float]
    state_size: int
    weight: float = 1.0
    parameter: int = 0
    start: Ints | None = None
    column: Ints = field(default_factory=NOTHING.copy)
    amount: Floats = field(default_factory=_NONE.copy)
    limit: Floats = field(default_factory=_NONE.copy)
    # Whatever must outlive the kernels that use this part, such as a callback whose address is `parameter`.
    keep: object = None


class Parts(NamedTuple):
    """Any number of parts as one numba type. The first `constraints` are the constraints."""

    constraints: int
    layout: Ints
    weight: Floats
    start: Ints
    column: Ints
    amount: Floats
    limit: Floats
    scratch: Floats


def pack(parts: Sequence[Part], items: int) -> Parts:
    parts = sorted(parts, key=lambda part: part.role)
    layout, start = np.empty((len(parts), 10), np.int64), np.zeros((len(parts), items + 1), np.int64)
    columns = amounts = state = limits = 0
    for number, part in enumerate(parts):
        ranges = state, state + part.state_size, limits, limits + len(part.limit)
        routines = address_of(part.load, _LOAD), address_of(part.probe, _PROBE)
        layout[number] = part.role, *routines, part.parameter, *ranges, columns, amounts
        if part.start is not None:
            start[number] = part.start
        columns, amounts, state, limits = columns + len(part.column), amounts + len(part.amount), ranges[1], ranges[3]
    return Parts(
        sum(part.role == CONSTRAINT for part in parts),
        layout,
        np.array([part.weight for part in parts], float),
        start,
        _joined([part.column for part in parts], NOTHING),
        _joined([part.amount for part in parts], _NONE),
        _joined([part.limit for part in parts], _NONE),
        np.zeros(state),
    )


def _joined(arrays: list[A], empty: A) -> A:
    filled = [array for array in arrays if len(array)] or [empty]
    return filled[0] if len(filled) == 1 else np.concatenate(filled)  # type: ignore[return-value]  # the same dtype


_TABLE = types.NamedTuple([types.float64[:, ::1], INTS, INTS, FLOATS, FLOATS, types.int64, FLOATS, types.int64], Table)
_LOAD = types.float64(_TABLE, FLOATS, INTS)
_PROBE = types.float64(_TABLE, FLOATS, INTS, INTS, INTS)
_call_load, _call_probe = caller(_LOAD), caller(_PROBE)


@inline
def _table(parts: Parts, number: int, distance: Floats, kept: int) -> Table:
    at = parts.layout[number]
    limit, scratch = parts.limit[at[LIMIT] : at[LIMIT_END]], parts.scratch[at[STATE] : at[STATE_END]]
    amount = parts.amount[at[AMOUNT] :]
    return Table(distance, parts.start[number], parts.column[at[COLUMN] :], amount, limit, at[PARAMETER], scratch, kept)


@inline
def load_part(parts: Parts, number: int, distance: Floats, state: Floats, members: Ints, kept: int) -> float:
    at = parts.layout[number]
    own = state[at[STATE] : at[STATE_END]]
    value: float = _call_load(at[LOAD], (_table(parts, number, distance, kept), own, members))
    return value


@inline
def probe_part(
    parts: Parts, number: int, distance: Floats, state: Floats, members: Ints, leaving: Ints, entering: Ints
) -> float:
    at = parts.layout[number]
    own = state[at[STATE] : at[STATE_END]]
    value: float = _call_probe(at[PROBE], (_table(parts, number, distance, NONE_KEPT), own, members, leaving, entering))
    return value


@merged
def neighbour(members: Ints, leaving: Ints, entering: Ints, scratch: Floats) -> Ints:
    """The members that stay, in order, then those entering, written over `scratch`."""
    items, size = scratch.view(np.int64), 0
    for item in members:
        stays = True
        for other in leaving:
            stays &= other != item
        items[size] = item
        size += stays
    for item in entering:
        items[size] = item
        size += 1
    return items[:size]
