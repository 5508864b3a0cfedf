"""Dot products of float32 vectors, several pairs at a time, summed in float64.

The loop is written in LLVM's own terms, because a compiler that vectorises a sum chooses the order of its additions.
Here the order is fixed, so a pair gives the same bits in a tile of any shape.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_LANES = 8
_SINGLE, _DOUBLE, _INDEX = ir.FloatType(), ir.DoubleType(), ir.IntType(32)


@intrinsic  # type: ignore[untyped-decorator]  # numba is untyped
def dots(_typing: Any, these: Any, those: Any, length: Any) -> Any:
    """For two tuples of addresses of vectors, the product of each of `these` with each of `those`, row by row."""
    result = types.UniTuple(types.float64, len(these) * len(those))

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        rows, columns = (cgutils.unpack_tuple(builder, addresses) for addresses in values[:2])
        end = values[2]
        whole = builder.and_(end, end.type(-_LANES))
        wide = _products(builder, rows, columns, end.type(0), whole, _LANES)
        rest = _products(builder, rows, columns, whole, end, 1)
        totals = [builder.fadd(_total(builder, a), _total(builder, b)) for a, b in zip(wide, rest, strict=True)]
        return context.make_tuple(builder, result, totals)

    return result(these, those, length), generate


def _products(builder: Any, rows: Any, columns: Any, start: Any, end: Any, lanes: int) -> list[Any]:
    """For each pair, `lanes` running sums over the axes from `start` up to `end`."""
    singles, doubles = ir.VectorType(_SINGLE, lanes), ir.VectorType(_DOUBLE, lanes)
    sums = [cgutils.alloca_once_value(builder, doubles(None)) for _ in range(len(rows) * len(columns))]
    with cgutils.for_range_slice(builder, start, end, end.type(lanes)) as (axis, _):

        def read(address: Any) -> Any:
            at = builder.inttoptr(builder.add(address, builder.mul(axis, axis.type(4))), singles.as_pointer())
            return builder.fpext(builder.load(at, align=4), doubles)

        others = [read(address) for address in columns]
        pairs = ((mine, theirs) for mine in map(read, rows) for theirs in others)
        for total, (mine, theirs) in zip(sums, pairs, strict=True):
            # The product of two float32 numbers is exact in float64, so fusing it with the sum changes no bit.
            product = builder.fmul(mine, theirs, flags=("contract",))
            builder.store(builder.fadd(builder.load(total), product, flags=("contract",)), total)
    return [builder.load(total) for total in sums]


def _total(builder: Any, sums: Any) -> Any:
    while (half := sums.type.count // 2) > 0:
        masks = (ir.VectorType(_INDEX, half)(list(range(first, first + half))) for first in (0, half))
        sums = builder.fadd(*(builder.shuffle_vector(sums, sums, mask) for mask in masks))
    return builder.extract_element(sums, _INDEX(0))
