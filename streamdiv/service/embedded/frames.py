"""The bytes of a state folder's segment file: one frame for each commit.

frame   = version (1 byte), "SDJ", length (8), CRC-32 of the payload (4), CRC-32 of these 16 bytes (4), payload
payload = oldest segment still needed (8), length of the segment before this one (8), records
record  = key length (2), value length (4; -1 deletes the key), key, value

Integers are big-endian. Each frame is one fsync, shared by all the rounds that finished during the one before.
"""

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from zlib import crc32

from streamdiv.schema.errors import Damaged
from streamdiv.service.journal.records import Record

VERSION = 1

_MAGIC = b"SDJ"
_HEAD = struct.Struct(">B3sQI")
_CHECK = struct.Struct(">I")
_HEAD_BYTES = _HEAD.size + _CHECK.size
_CONTEXT = struct.Struct(">QQ")
_LENGTHS = struct.Struct(">Hi")
_SECTOR_BYTES = 512


class Frame(NamedTuple):
    oldest: int
    previous_bytes: int
    records: list[Record]
    end: int


def pack_frame(oldest: int, previous_bytes: int, records: Iterable[Record]) -> bytes:
    parts = [_CONTEXT.pack(oldest, previous_bytes)]
    for key, value in records:
        parts += _LENGTHS.pack(len(key), -1 if value is None else len(value)), key, value or b""
    payload = b"".join(parts)
    head = _HEAD.pack(VERSION, _MAGIC, len(payload), crc32(payload))
    return head + _CHECK.pack(crc32(head)) + payload


def read_frames(data: bytes, place: str) -> Iterator[Frame]:
    """The whole frames. Stops early at a torn tail, which is what a crash during a write leaves, or raises Damaged."""
    start = 0
    while start + _HEAD_BYTES <= len(data):
        body = start + _HEAD_BYTES
        version, magic, length, checksum = _HEAD.unpack_from(data, start)
        if _CHECK.unpack_from(data, start + _HEAD.size)[0] != crc32(data[start : start + _HEAD.size]):
            if _is_unwritten(data, start, body):
                return
            raise Damaged(f"{place}: the frame at byte {start:,} has a damaged header")
        if (version, magic) != (VERSION, _MAGIC):
            raise Damaged(f"{place}: the frame at byte {start:,} has version {version}; this release reads {VERSION}")
        end = body + length
        if end > len(data):
            return
        if crc32(memoryview(data)[body:end]) != checksum:
            if _is_unwritten(data, start, end):
                return
            raise Damaged(f"{place}: the frame at byte {start:,} fails its checksum")
        oldest, previous_bytes = _CONTEXT.unpack_from(data, body)
        yield Frame(oldest, previous_bytes, _read_records(data, body + _CONTEXT.size, end), end)
        start = end


def _is_unwritten(data: bytes, start: int, end: int) -> bool:
    """After a power cut a file can be longer than what reached the disk. Its last sectors then read as zeros."""
    last_sector = (end - 1) // _SECTOR_BYTES * _SECTOR_BYTES
    return len(data.rstrip(b"\0")) <= max(start, last_sector)


def _read_records(data: bytes, start: int, end: int) -> list[Record]:
    records: list[Record] = []
    while start < end:
        key_bytes, value_bytes = _LENGTHS.unpack_from(data, start)
        middle = start + _LENGTHS.size + key_bytes
        start = middle + max(value_bytes, 0)
        records.append((data[middle - key_bytes : middle], None if value_bytes < 0 else data[middle:start]))
    return records
