"""The directions of a large pool's vectors in 8 bits, with a bound on each one's error.

A pass over many long vectors waits for memory, and this has a quarter of the bytes. It gives bounds, not distances, so
it serves to rule items out. It is a cache, built on first use.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from streamdiv.problem.arrays import Floats, Ints, Singles, grown
from streamdiv.problem.dots import emit_prefetch
from streamdiv.problem.jit import bulk_kernel, inline, vectorised_kernel
from streamdiv.problem.metrics import Points

# It is worth its memory from so many dimensions, and so many coordinates in all.
LEAST_DIMENSIONS, LEAST_COORDINATES = 256, 2**23
# The largest codes of a stored vector and of a probe. The sum of their products must fit in 32 bits.
_STORED, _PROBED, _MOST_DIMENSIONS = 127, 2047, 8192
AT_MOST, AT_LEAST = 1.0, -1.0
# Memory is asked for so many rows ahead of their use.
_AHEAD, _CACHE_LINE = 12, 64
# Codes are padded with zeros to a multiple of this.
_LANES = 32

_NO_SCALES: Floats = np.zeros((0, 2))

Codes = NDArray[np.int8 | np.int16]


def is_worthwhile(slots: int, dimensions: int) -> bool:
    return LEAST_DIMENSIONS <= dimensions <= _MOST_DIMENSIONS and slots * dimensions >= LEAST_COORDINATES


class Sketch:
    def __init__(self) -> None:
        self._codes: Codes | None = None
        # By slot: what one step of a code is worth, and the length of what the codes miss of the unit vector.
        self._scales = _NO_SCALES

    @property
    def nbytes(self) -> int:
        return 0 if self._codes is None else self._codes.nbytes + self._scales.nbytes

    def update(self, vectors: Points, slots: Ints | slice) -> None:
        if self._codes is not None:
            self._codes, self._scales = grown(self._codes, len(vectors.scale)), grown(self._scales, len(vectors.scale))
            _encode(*vectors, np.r_[slots], _STORED, self._codes, self._scales)

    def distances(self, vectors: Points, rows: Ints, probes: Points, side: float, counts: Ints) -> Floats:
        """For each of `rows` and each probe, a number that their cosine distance is `AT_MOST`, or `AT_LEAST`.

        `counts`, unless it is empty, says how many of the probes each row needs. The other cells are left unset.
        """
        if self._codes is None:
            self._codes = np.zeros((0, math.ceil(vectors.vectors.shape[1] / _LANES) * _LANES), np.int8)
            self.update(vectors, slice(0, len(vectors.scale)))
        self._codes, self._scales = grown(self._codes, len(vectors.scale)), grown(self._scales, len(vectors.scale))
        codes, scales = np.zeros((len(probes.scale), self._codes.shape[1]), np.int16), np.empty((len(probes.scale), 2))
        _encode(*probes, np.arange(len(codes)), _PROBED, codes, scales)
        bounds = np.empty((len(rows), len(codes)))
        _bounds(self._codes, self._scales, rows, codes, scales, side, counts, bounds)
        return bounds


@vectorised_kernel
def _encode(vectors: Singles, scale: Floats, slots: Ints, largest: int, codes: Codes, scales: Floats) -> None:
    for slot in slots:
        vector, code, missed = vectors[slot], codes[slot], 0.0
        # Magnitudes order as their bits do, and that loop vectorises.
        bits, top = vector.view(np.int32), np.int32(0)
        for axis in range(len(bits)):
            top = max(top, np.int32(bits[axis] & np.int32(0x7FFFFFFF)))
        longest = np.float64(np.int32(top).view(np.float32))
        steps = largest / longest if longest > 0 else 0.0
        for axis in range(len(vector)):
            rounded = np.rint(vector[axis] * steps)
            code[axis] = rounded
            missed += (vector[axis] * steps - rounded) ** 2
        scales[slot, 0] = scale[slot] * longest / largest
        scales[slot, 1] = scales[slot, 0] * math.sqrt(missed) + 1e-9


@intrinsic  # type: ignore[untyped-decorator]  # numba is untyped
def _prefetch(_typing: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        emit_prefetch(builder, values[0])

    return types.void(address), generate


@intrinsic  # type: ignore[untyped-decorator]  # numba is untyped
def _dots(_typing: Any, code: Any, probes: Any, length: Any) -> Any:
    """Of one 8-bit code with a tuple of 16-bit ones, by address. The compiler would fill only half of each register."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, end, addresses = ir.IntType(32), values[2], cgutils.unpack_tuple(builder, values[1])
        half = ir.VectorType(word, _LANES // 2)
        sums = [cgutils.alloca_once_value(builder, half(None)) for _ in addresses]

        def read(address: Any, axis: Any, size: int) -> Any:
            at = builder.add(address, builder.mul(axis, axis.type(size)))
            codes = builder.load(
                builder.inttoptr(at, ir.VectorType(ir.IntType(8 * size), _LANES).as_pointer()), align=1
            )
            return builder.sext(codes, ir.VectorType(word, _LANES))

        with cgutils.for_range_slice(builder, end.type(0), end, end.type(_LANES)) as (axis, _):
            own = read(values[0], axis, 1)
            for address, running in zip(addresses, sums, strict=True):
                products = builder.mul(own, read(address, axis, 2))
                # Neighbours are added in pairs, which x86 does in the same instruction as the products.
                masks = (half(list(range(first, _LANES, 2))) for first in (0, 1))
                pairs = builder.add(*(builder.shuffle_vector(products, products, mask) for mask in masks))
                builder.store(builder.add(builder.load(running), pairs), running)
        kind = ir.FunctionType(word, [half])
        total = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.add.v{_LANES // 2}i32")
        totals = [builder.call(total, [builder.load(running)]) for running in sums]
        return context.make_tuple(builder, signature.return_type, totals)

    return types.UniTuple(types.int32, len(probes))(code, probes, length), generate


@inline
def _bound(total: int, own: Floats, other: Floats, side: float) -> float:
    return float(1 - total * own[0] * other[0] + side * (own[1] + other[1] * (1 + own[1])))


@bulk_kernel
def _bounds(
    codes: Codes, scales: Floats, rows: Ints, probes: Codes, theirs: Floats, side: float, counts: Ints, out: Floats
) -> None:
    length = codes.shape[1]
    for i in range(len(rows)):
        ahead = rows[min(i + _AHEAD, len(rows) - 1)]
        for line in range(0, length, _CACHE_LINE):
            _prefetch(codes[ahead, line:].ctypes.data)
        _prefetch(scales[ahead].ctypes.data)
        code, own, count = codes[rows[i]].ctypes.data, scales[rows[i]], counts[i] if len(counts) else len(probes)
        # Four probes at a time share the reading of the code.
        for j in range(0, count - 3, 4):
            first, step = np.int64(probes[j].ctypes.data), 2 * length
            a, b, c, d = _dots(code, (first, first + step, first + 2 * step, first + 3 * step), length)
            out[i, j], out[i, j + 1] = _bound(a, own, theirs[j], side), _bound(b, own, theirs[j + 1], side)
            out[i, j + 2], out[i, j + 3] = _bound(c, own, theirs[j + 2], side), _bound(d, own, theirs[j + 3], side)
        for j in range(count & -4, count):
            out[i, j] = _bound(_dots(code, (probes[j].ctypes.data,), length)[0], own, theirs[j], side)
