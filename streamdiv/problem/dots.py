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
def dots(_typing: Any, these: Any, those: Any, length: Any, starts: Any, offsets: Any, ahead: Any) -> Any:
    """Store the product of vector i of `these` with vector j of `those` at `starts[i] + offsets[j]`.

    All are tuples of addresses, or of bytes. `these` are float32. `those` are used many times over, so the caller has
    made them float64 already: converting a number takes longer than multiplying it. Meanwhile, the vectors
    `ahead` are fetched into the cache.
    """

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        rows, columns, firsts, steps, later = (cgutils.unpack_tuple(builder, values[at]) for at in (0, 1, 3, 4, 5))
        end = values[2]
        whole = builder.and_(end, end.type(-_LANES))
        wide = _products(builder, rows, columns, later, end.type(0), whole, _LANES)
        wide = [_total(builder, sums) for sums in wide]
        rest = _products(builder, rows, columns, (), whole, end, 1)
        cells = (builder.add(first, step) for first in firsts for step in steps)
        for cell, most, last in zip(cells, wide, rest, strict=True):
            builder.store(builder.fadd(most, _total(builder, last)), builder.inttoptr(cell, _DOUBLE.as_pointer()))

    return types.void(these, those, length, starts, offsets, ahead), generate


def emit_prefetch(builder: Any, address: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
    prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    # For reading, into every level of the cache, as data.
    builder.call(prefetch, [builder.inttoptr(address, cgutils.voidptr_t), _INDEX(0), _INDEX(3), _INDEX(1)])


def _products(builder: Any, rows: Any, columns: Any, later: Any, start: Any, end: Any, lanes: int) -> list[Any]:
    """For each pair, `lanes` running sums over the axes from `start` up to `end`."""
    singles, doubles = ir.VectorType(_SINGLE, lanes), ir.VectorType(_DOUBLE, lanes)
    sums = [cgutils.alloca_once_value(builder, doubles(None)) for _ in range(len(rows) * len(columns))]
    with cgutils.for_range_slice(builder, start, end, end.type(lanes)) as (axis, _):

        def read(address: Any, kind: Any, size: int) -> Any:
            at = builder.inttoptr(builder.add(address, builder.mul(axis, axis.type(size))), kind.as_pointer())
            return builder.load(at, align=size)

        for address in later:
            emit_prefetch(builder, builder.add(address, builder.mul(axis, axis.type(4))))
        others = [read(address, doubles, 8) for address in columns]
        widened = (builder.fpext(read(address, singles, 4), doubles) for address in rows)
        for total, (mine, theirs) in zip(sums, ((mine, theirs) for mine in widened for theirs in others), strict=True):
            # The product of two float32 numbers is exact in float64, so fusing it with the sum changes no bit.
            product = builder.fmul(mine, theirs, flags=("contract",))
            builder.store(builder.fadd(builder.load(total), product, flags=("contract",)), total)
    return [builder.load(total) for total in sums]


def _total(builder: Any, sums: Any) -> Any:
    while (half := sums.type.count // 2) > 0:
        masks = (ir.VectorType(_INDEX, half)(list(range(first, first + half))) for first in (0, half))
        sums = builder.fadd(*(builder.shuffle_vector(sums, sums, mask) for mask in masks))
    return builder.extract_element(sums, _INDEX(0))
