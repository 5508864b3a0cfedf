"""How a quality term, a measure or a constraint plugs into the compiled search.

A part is two routines over a state of floats that it lays out as it likes:

    load(table, state, members) -> value                      rebuilds the state for a set
    probe(table, state, members, leaving, entering) -> value   scores a neighbour, and leaves the state as it was

A constraint's `probe` gives 0 for an independent set. The search calls both by address, so it is compiled once,
whatever parts a problem has, and each part is compiled only when it is first used.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamdiv.problem.arrays import NOTHING, Floats, Ints
from streamdiv.problem.jit import inline, merged

_NONE = np.empty(0)
CONSTRAINT, QUALITY, DISPERSION = range(3)
ROLE, LOAD, PROBE, PARAMETER, STATE, STATE_END, LIMIT, LIMIT_END = range(8)


class Table(NamedTuple):
    """What a part's routines see. Item i has the entries `start[i]` up to `start[i + 1]` of `column` and `amount`."""

    distance: Floats
    start: Ints
    column: Ints
    amount: Floats
    limit: Floats
    parameter: int
    # As long as the state, all zeros at first, and kept between calls.
    scratch: Floats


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
    amount: Floats | None = None
    limit: Floats = field(default_factory=_NONE.copy)
    # Whatever must outlive the kernels that use this part, such as a callback whose address is `parameter`.
    keep: object = None


# Gives a part for the items in some slots.
Builder = Callable[[Ints], Part]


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
    layout, start = np.zeros((len(parts), 8), np.int64), np.zeros((len(parts), items + 1), np.int64)
    entries = state = limits = 0
    for number, part in enumerate(parts):
        ranges = state, state + part.state_size, limits, limits + len(part.limit)
        layout[number] = part.role, *_addresses(part.load, part.probe), part.parameter, *ranges
        if part.start is not None:
            start[number] = part.start + entries
        entries, state, limits = entries + len(part.column), ranges[1], ranges[3]
    return Parts(
        sum(part.role == CONSTRAINT for part in parts),
        layout,
        np.array([part.weight for part in parts], float),
        start,
        np.concatenate([NOTHING, *(part.column for part in parts)]),
        np.concatenate([_NONE, *(np.ones(len(part.column)) if part.amount is None else part.amount for part in parts)]),
        np.concatenate([_NONE, *(part.limit for part in parts)]),
        np.zeros(state),
    )


_FLOATS, _INTS = types.float64[::1], types.int64[::1]
_TABLE = types.NamedTuple([types.float64[:, ::1], _INTS, _INTS, _FLOATS, _FLOATS, types.int64, _FLOATS], Table)
_LOAD = types.float64(_TABLE, _FLOATS, _INTS)
_PROBE = types.float64(_TABLE, _FLOATS, _INTS, _INTS, _INTS)


@cache
def _addresses(load: Any, probe: Any) -> list[int]:
    compiled = load.get_compile_result(_LOAD), probe.get_compile_result(_PROBE)
    return [each.library.get_pointer_to_function(each.fndesc.llvm_func_name) for each in compiled]


@intrinsic  # type: ignore[untyped-decorator]  # numba is untyped
def _call(_typing: Any, address: Any, arguments: Any) -> Any:
    """Call the routine at `address`. Passing the routine itself would defeat the cache."""
    if tuple(arguments) not in (_LOAD.args, _PROBE.args):
        return None

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, tuple(arguments)
        function = builder.inttoptr(values[0], convention.get_function_type(types.float64, kinds).as_pointer())
        given = cgutils.unpack_tuple(builder, values[1])
        status, value = convention.call_function(builder, function, types.float64, kinds, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    return types.float64(address, arguments), generate


@inline
def _table(parts: Parts, number: int, distance: Floats) -> Table:
    at = parts.layout[number]
    limit, scratch = parts.limit[at[LIMIT] : at[LIMIT_END]], parts.scratch[at[STATE] : at[STATE_END]]
    return Table(distance, parts.start[number], parts.column, parts.amount, limit, at[PARAMETER], scratch)


@inline
def load_part(parts: Parts, number: int, distance: Floats, state: Floats, members: Ints) -> float:
    at = parts.layout[number]
    value: float = _call(at[LOAD], (_table(parts, number, distance), state[at[STATE] : at[STATE_END]], members))
    return value


@inline
def probe_part(
    parts: Parts, number: int, distance: Floats, state: Floats, members: Ints, leaving: Ints, entering: Ints
) -> float:
    at = parts.layout[number]
    own = state[at[STATE] : at[STATE_END]]
    value: float = _call(at[PROBE], (_table(parts, number, distance), own, members, leaving, entering))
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
