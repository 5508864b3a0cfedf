"""Finds each pool's latest snapshot and the rounds since among a journal's records."""

from collections import defaultdict
from dataclasses import dataclass
from operator import attrgetter

import msgspec

from streamdiv.schema.errors import Damaged, show
from streamdiv.service.journal.records import (
    Chunk,
    Kind,
    RoundEntry,
    Tombstone,
    decode_round,
    make_key,
    split_key,
    unpack_chunk,
)
from streamdiv.service.journal.writer import PoolWriter

# The chunks of one entry, by slot.
_Entry = dict[int, Chunk]


@dataclass(slots=True)
class History:
    """All that is needed to rebuild one pool, and to go on writing its journal."""

    snapshot: list[memoryview]
    rounds: list[RoundEntry]
    writer: PoolWriter
    # In place of the snapshot and the rounds, if the pool was dropped.
    tombstone: Tombstone | None = None


class Journal:
    """The records of some pools. Add them in the order they were written; the last under each key counts."""

    def __init__(self) -> None:
        self._pools: dict[str, dict[int, bytes]] = {}

    def add(self, key: bytes, value: bytes | None) -> None:
        pool, slot = split_key(key)
        values = self._pools.setdefault(pool, {})
        if value is not None:
            values[slot] = value
        else:
            values.pop(slot, None)
            if not values:
                del self._pools[pool]

    def pools(self) -> list[str]:
        return sorted(self._pools)

    def pop(self, pool: str) -> History:
        """Take out a pool's history, so that its memory goes when that does. Raises Damaged."""
        values = self._pools.pop(pool)
        entries: dict[int, dict[int, _Entry]] = defaultdict(dict)
        for slot, value in values.items():
            chunk = unpack_chunk(make_key(pool, slot), value)
            entries[chunk.kind].setdefault(chunk.number, {})[slot] = chunk
        snapshots, rounds = entries[Kind.SNAPSHOT], entries[Kind.ROUND]
        if entries[Kind.TOMBSTONE]:
            tombstone = _read_tombstone(pool, entries[Kind.TOMBSTONE][0])
            return History([], [], PoolWriter(pool, slots=max(values) + 1), tombstone)

        # A later snapshot with parts missing was still being written.
        base = max((number for number, entry in snapshots.items() if _is_whole(entry)), default=None)
        if base is None:
            raise Damaged(f"the journal of pool {show(pool)} has no whole snapshot")
        writer = PoolWriter(
            pool, number=max([*rounds, *snapshots]), snapshot=list(snapshots[base]), slots=max(values) + 1
        )
        history = History(_in_order(snapshots[base]), [], writer)
        for number in range(base + 1, writer.number + 1):
            history.rounds.append(_read_round(pool, number, rounds.get(number, {})))
            writer.rounds += rounds[number]
        writer.stale = sorted(values.keys() - {*writer.snapshot, *writer.rounds})
        writer.empty = [slot for slot in range(writer.slots) if slot not in values]
        return history


def _is_whole(entry: _Entry) -> bool:
    parts = len(entry)
    return 0 < parts == len({chunk.part for chunk in entry.values() if chunk.part < chunk.parts == parts})


def _in_order(entry: _Entry) -> list[memoryview]:
    return [chunk.data for chunk in sorted(entry.values(), key=attrgetter("part"))]


def _read_round(pool: str, number: int, entry: _Entry) -> RoundEntry:
    if not _is_whole(entry):
        raise Damaged(f"the journal of pool {show(pool)} lacks round {number}")
    try:
        return decode_round(b"".join(_in_order(entry)))
    except msgspec.DecodeError as error:
        raise Damaged(f"round {number} in the journal of pool {show(pool)} cannot be read: {error}") from None


def _read_tombstone(pool: str, entry: _Entry) -> Tombstone:
    try:
        return msgspec.msgpack.decode(b"".join(_in_order(entry)), type=Tombstone)
    except msgspec.DecodeError as error:
        raise Damaged(f"the ids of the dropped pool {show(pool)} cannot be read: {error}") from None
