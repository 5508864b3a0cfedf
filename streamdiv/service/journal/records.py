"""The journal's record format, the same in a state folder and in a Kafka topic.

A pool's journal is a series of numbered entries: round n, or the snapshot taken after round n. An entry is cut into
chunks, and each chunk is stored under a key `<pool>/<slot>`. Slots carry no meaning and are reused, so the journal is
a plain map, which reads the same however far it has been compacted.

    value = version (1 byte), CRC-32 of key and body (4), body
    body  = kind (1), entry number (8), part (4), parts (4), chunk

Integers are big-endian. A round and a tombstone are MessagePack arrays of the fields of RoundEntry and Tombstone.
A pool's state is its highest snapshot that has all its parts, and the rounds numbered above it.
"""

import struct
from enum import IntEnum
from zlib import crc32

import msgspec

from streamdiv.schema.errors import Damaged, show

VERSION = 1
# With its key and framing, a chunk fits Kafka's default record limit of 1 MiB.
CHUNK_BYTES = 896_000

Record = tuple[bytes, bytes | None]

_SEAL = struct.Struct(">BI")
_PLACE = struct.Struct(">BQII")


class Kind(IntEnum):
    SNAPSHOT = 1
    ROUND = 2
    TOMBSTONE = 3


_KINDS = frozenset(Kind)


class Chunk(msgspec.Struct, gc=False):
    kind: int
    number: int
    part: int
    parts: int
    data: memoryview


class RoundEntry(msgspec.Struct, array_like=True, gc=False):
    """What a restore needs to repeat one round."""

    changes: list[bytes]
    budget: int | None
    halted: bool
    selection: bytes


class Tombstone(msgspec.Struct, array_like=True, gc=False):
    """All that is kept of a dropped pool: when it was dropped, and the ids that a retry must not apply again."""

    time: float
    ids: list[str]


encode_round = msgspec.msgpack.Encoder().encode
decode_round = msgspec.msgpack.Decoder(RoundEntry).decode


def seal(key: bytes, body: bytes) -> bytes:
    """Put the version and a checksum before `body`."""
    return _SEAL.pack(VERSION, crc32(body, crc32(key))) + body


def unseal(key: bytes, value: bytes) -> memoryview:
    """The body of a sealed value."""
    if len(value) < _SEAL.size:
        raise Damaged(f"journal record {_show_key(key)} has only {len(value)} bytes")
    version, checksum = _SEAL.unpack_from(value)
    if version != VERSION:
        raise Damaged(f"journal record {_show_key(key)} has format version {version}; this release reads {VERSION}")
    body = memoryview(value)[_SEAL.size :]
    if crc32(body, crc32(key)) != checksum:
        raise Damaged(f"journal record {_show_key(key)} fails its checksum")
    return body


def make_key(pool: str, slot: int) -> bytes:
    return f"{pool}/{slot}".encode()


def split_key(key: bytes) -> tuple[str, int]:
    """The pool and the slot."""
    pool, _, slot = key.rpartition(b"/")
    try:
        if pool and slot.isdigit():
            return pool.decode(), int(slot)
    except ValueError:
        pass
    raise Damaged(f"journal record {_show_key(key)} has a key that is not <pool>/<slot>")


def count_parts(entry: bytes) -> int:
    return -(-len(entry) // CHUNK_BYTES)


def pack_chunk(key: bytes, kind: Kind, number: int, entry: bytes, part: int) -> bytes:
    """The value that holds one part of an entry."""
    start = part * CHUNK_BYTES
    return seal(key, _PLACE.pack(kind, number, part, count_parts(entry)) + entry[start : start + CHUNK_BYTES])


def unpack_chunk(key: bytes, value: bytes) -> Chunk:
    body = unseal(key, value)
    if len(body) < _PLACE.size or body[0] not in _KINDS:
        raise Damaged(f"journal record {_show_key(key)} is of an unknown kind")
    kind, number, part, parts = _PLACE.unpack_from(body)
    return Chunk(kind, number, part, parts, body[_PLACE.size :])


def _show_key(key: bytes) -> str:
    return show(key.decode(errors="replace"))
