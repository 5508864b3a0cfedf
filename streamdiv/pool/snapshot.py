"""The bytes of a snapshot.

    "SDPOOL", the version (2 bytes), the header's length (8), the header, the arrays, and a CRC-32 of all that (4)

Numbers are little-endian. The header is the state as JSON, with each array's type and shape in its place; the arrays
follow in the same order.
"""

import math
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
_TYPES = ("<f8", "<f4", "<i8", "<u8", "|u1", "|b1")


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
    offset = _PREFIX.size + length

    def filled(value: State) -> Any:
        nonlocal offset
        # A user's quota may have this name too, but never a string as its value.
        if value.get("$array") not in _TYPES:
            return {name: filled(part) if type(part) is dict else part for name, part in value.items()}
        array = np.frombuffer(view, value["$array"], math.prod(value["shape"]), offset)
        offset += array.nbytes
        return array.reshape(value["shape"]).astype(array.dtype.newbyteorder("="))

    state: State = filled(msgspec.json.decode(view[_PREFIX.size : offset]))
    return from_version_1(state) if version == 1 else state
