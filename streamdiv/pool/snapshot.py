"""The bytes of a snapshot.

    "SDPOOL", the version (2 bytes), the header's length (8), the header, the arrays, and a CRC-32 of all that (4)

Numbers are little-endian. The header is the state as JSON, with each array's type and shape in its place; the arrays
follow in the same order.
"""

import struct
import zlib
from typing import Any

import msgspec
import numpy as np

from streamdiv.pool.migration import from_version_1
from streamdiv.problem.arrays import State
from streamdiv.schema.errors import Damaged

_MAGIC, _VERSION = b"SDPOOL", 2
_PREFIX, _CHECKSUM = struct.Struct("<6sHQ"), struct.Struct("<I")
# As stored, and in this machine's byte order.
_TYPES = {kind: (np.dtype(kind), np.dtype(kind[1:])) for kind in ("<f8", "<f4", "<i8", "<u8", "|u1", "|b1")}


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
    view = memoryview(data)
    if len(view) < _PREFIX.size + _CHECKSUM.size or view[: len(_MAGIC)] != _MAGIC:
        raise Damaged(f"not a snapshot: its {len(view):,} bytes start with {bytes(view[:8])!r}")
    _, version, length = _PREFIX.unpack_from(view)
    if not 1 <= version <= _VERSION:
        raise Damaged(f"the snapshot has version {version}, and this release reads versions 1 to {_VERSION}")
    if _CHECKSUM.pack(zlib.crc32(view[: -_CHECKSUM.size])) != view[-_CHECKSUM.size :]:
        raise Damaged(f"the snapshot of {len(view):,} bytes fails its checksum")
    state: State = msgspec.json.decode(view[_PREFIX.size : _PREFIX.size + length])
    _put_arrays(state, data, _PREFIX.size + length)
    return from_version_1(state) if version == 1 else state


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
