"""Turns one pool's entries into records, and decides which slots they may overwrite."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from streamdiv.service.journal.records import Kind, Record, count_parts, make_key, pack_chunk


@dataclass(slots=True)
class PoolWriter:
    """A slot is reused only once a whole later snapshot is written, so every prefix of the records restores."""

    pool: str
    # The number of the latest round.
    number: int = 0
    # The slots of the latest whole snapshot, and of the rounds since.
    snapshot: list[int] = field(default_factory=list)
    rounds: list[int] = field(default_factory=list)
    # Free slots that still hold an old value, and free slots that hold none.
    stale: list[int] = field(default_factory=list)
    empty: list[int] = field(default_factory=list)
    slots: int = 0

    def write_round(self, entry: bytes) -> list[Record]:
        self.number += 1
        parts = range(count_parts(entry))
        return [self._write(self.rounds, Kind.ROUND, self.number, entry, part) for part in parts]

    def write_snapshot(self, entry: bytes) -> Iterator[Record]:
        """The records of a snapshot taken now. They may be drawn slowly, while later rounds are written."""
        return self._snapshot_records(entry, self.number, covered=len(self.rounds))

    def write_tombstone(self, entry: bytes) -> list[Record]:
        """The only entry of a dropped pool. Use a new writer for it."""
        return [self._write(self.snapshot, Kind.TOMBSTONE, 0, entry, part) for part in range(count_parts(entry))]

    def erase(self) -> list[Record]:
        """Records that delete all that the pool has written."""
        return [(make_key(self.pool, slot), None) for slot in sorted(set(range(self.slots)).difference(self.empty))]

    def _snapshot_records(self, entry: bytes, number: int, covered: int) -> Iterator[Record]:
        written: list[int] = []
        for part in range(count_parts(entry)):
            yield self._write(written, Kind.SNAPSHOT, number, entry, part)
        # Rounds are many and small: overwriting them later saves deleting each. Stale slots that were
        # not reused since the last snapshot are deleted now.
        unwanted = self.snapshot + self.stale
        self.snapshot, self.stale, self.rounds = written, self.rounds[:covered], self.rounds[covered:]
        for slot in unwanted:
            self.empty.append(slot)
            yield make_key(self.pool, slot), None

    def _write(self, held: list[int], kind: Kind, number: int, entry: bytes, part: int) -> Record:
        if free := self.stale or self.empty:
            slot = free.pop()
        else:
            slot = self.slots
            self.slots += 1
        held.append(slot)
        key = make_key(self.pool, slot)
        return key, pack_chunk(key, kind, number, entry, part)
