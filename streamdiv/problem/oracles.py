"""The user's own quality function and independence oracle, called back from the same compiled search."""

import ctypes
import math
import threading
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import routine
from streamdiv.problem.parts import CONSTRAINT, QUALITY, Part, Table, neighbour
from streamdiv.schema.errors import show

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.POINTER(ctypes.c_int64), ctypes.c_int64)
_failure = threading.local()


class OracleFailed(Exception):
    """Unwinds a kernel after the user's function raised. `cause()` gives what it raised."""

    @staticmethod
    def cause() -> BaseException:
        error: BaseException = _failure.__dict__.pop("error")
        return error


@intrinsic  # type: ignore[untyped-decorator]  # numba is untyped
def _call_back(_typing: Any, address: Any, items: Any, count: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in values[1:]])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])

    return types.float64(address, items, count), generate


@routine
def _load(table: Table, state: Floats, members: Ints) -> float:
    answer: float = _call_back(table.parameter, members.ctypes.data, len(members))
    if math.isnan(answer):
        raise OracleFailed
    return answer


@routine
def _skip_load(table: Table, state: Floats, members: Ints) -> float:
    return 0.0


@routine
def _probe(table: Table, state: Floats, members: Ints, leaving: Ints, entering: Ints) -> float:
    return _load(table, state, neighbour(members, leaving, entering, table.scratch))


def _part(role: int, function: Callable[[list[int]], float], slots: Ints, rank: int) -> Part:
    def answer(items: Any, count: int) -> float:
        try:
            return function(slots[items[:count]].tolist())
        except BaseException as error:  # ctypes would print it and carry on
            _failure.error = error
            return math.nan

    callback = _CALLBACK(answer)
    address = ctypes.cast(callback, ctypes.c_void_p).value or 0
    return Part(role, _load if role == QUALITY else _skip_load, _probe, rank + 1, parameter=address, keep=callback)


def own_quality(quality: Callable[[list[int]], float], slots: Ints, rank: int) -> Part:
    def checked(items: list[int]) -> float:
        if not math.isfinite(worth := float(quality(items))):
            raise ValueError(f"the quality function gave {show(worth)}, which is not a finite number")
        return worth

    return _part(QUALITY, checked, slots, rank)


def own_constraint(allows: Callable[[list[int]], bool], slots: Ints, rank: int) -> Part:
    return _part(CONSTRAINT, lambda items: not allows(items), slots, rank)
