"""The bytes of a snapshot.

    "SDPOOL", the version (2 bytes), the header's length (8), the header, the arrays, and a CRC-32 of all that (4)

Numbers are little-endian. The header is the state as JSON, with each array's type and shape in its place; the arrays
follow in the same order. From version 3 the header also has a summary, which can be read without the rest.
"""

import struct
import zlib
from typing import Any

import msgspec
import numpy as np

from streamdiv.pool.migration import from_version_1
from streamdiv.problem.arrays import State
from streamdiv.schema.errors import Damaged
from streamdiv.schema.selection import Selection, decode_selection

_MAGIC, _VERSION = b"SDPOOL", 3
_PREFIX, _CHECKSUM = struct.Struct("<6sHQ"), struct.Struct("<I")
# As stored, and in this machine's byte order.
_TYPES = {kind: (np.dtype(kind), np.dtype(kind[1:])) for kind in ("<f8", "<f4", "<i8", "<u8", "|u1", "|b1")}


class Summary(msgspec.Struct, gc=False):
    """A pool's size: its items, its population, a round's default budget, and the events that wait for their item."""

    items: int
    population: int
    budget: int
    waiting: int


class _Outline(msgspec.Struct, gc=False):
    selection: str
    summary: Summary | None = None


_decode_outline = msgspec.json.Decoder(_Outline).decode


def encode(state: State) -> bytes:
    arrays: list[Any] = []

    def describe(array: Any) -> State:
        little = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        arrays.append(little.reshape(-1).view(np.uint8))
        return {"$array": little.dtype.str, "shape": array.shape}

    header = msgspec.json.encode(state, enc_hook=describe)
    pieces, checksum = [_PREFIX.pack(_MAGIC, _VERSION, len(header)), header, *arrays], 0
    for piece in pieces:
        checksum = zlib.crc32(piece, checksum)
    return b"".join([*pieces, _CHECKSUM.pack(checksum)])


def decode(data: bytes) -> State:
    version, header = _checked_header(data)
    state: State = msgspec.json.decode(header)
    _put_arrays(state, data, _PREFIX.size + len(header))
    return from_version_1(state) if version == 1 else state


def summarize(data: bytes) -> tuple[Selection, Summary] | None:
    """The pool's last selection and its summary, or None if the snapshot lacks either. Raises Damaged."""
    try:
        outline = _decode_outline(_checked_header(data)[1])
        return (decode_selection(outline.selection), outline.summary) if outline.summary else None
    except msgspec.DecodeError:
        # Before its first round a pool's selection is null. Anything else that is wrong, a full restore will name.
        return None


def _checked_header(data: bytes) -> tuple[int, memoryview]:
    """With the version."""
    view = memoryview(data)
    if len(view) < _PREFIX.size + _CHECKSUM.size or view[: len(_MAGIC)] != _MAGIC:
        raise Damaged(f"not a snapshot: its {len(view):,} bytes start with {bytes(view[:8])!r}")
    _, version, length = _PREFIX.unpack_from(view)
    if not 1 <= version <= _VERSION:
        raise Damaged(f"the snapshot has version {version}, and this release reads versions 1 to {_VERSION}")
    if _CHECKSUM.pack(zlib.crc32(view[: -_CHECKSUM.size])) != view[-_CHECKSUM.size :]:
        raise Damaged(f"the snapshot of {len(view):,} bytes fails its checksum")
    return version, view[_PREFIX.size : _PREFIX.size + length]


def _put_arrays(state: State, data: bytes, offset: int) -> int:
    """Put each array in the place of its description. Gives the offset after the last."""
    for name, part in state.items():
        if type(part) is dict:
            # A user's quota may have this name too, but never a string as its value.
            if type(kind := part.get("$array")) is str and kind in _TYPES:
                stored, native = _TYPES[kind]
                state[name] = array = np.ndarray(part["shape"], stored, data, offset).astype(native)
                offset += array.nbytes
            else:
                offset = _put_arrays(part, data, offset)
    return offset
