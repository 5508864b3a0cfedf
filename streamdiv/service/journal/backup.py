"""Reads and checks a whole export, before `streamdiv import` writes any of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import msgspec

from streamdiv.schema.changes import Change
from streamdiv.schema.errors import Damaged, StreamdivError, show
from streamdiv.schema.exported import (
    AnyExportLine,
    DroppedLine,
    EndLine,
    ExportLine,
    OffsetsLine,
    RoundLine,
    SnapshotLine,
    StartLine,
)
from streamdiv.schema.limits import NO_LIMITS
from streamdiv.schema.selection import encode_selection
from streamdiv.schema.text import Text, Unreadable
from streamdiv.service.journal.reader import History
from streamdiv.service.journal.records import Record, RoundEntry, Tombstone
from streamdiv.service.journal.restore import rebuild
from streamdiv.service.journal.writer import PoolWriter

_decode = msgspec.json.Decoder(Change | AnyExportLine).decode


@dataclass(frozen=True)
class StoredPool:
    """A pool as a new journal holds it: one snapshot in this release's format, or the tombstone of a dropped one."""

    records: list[Record]
    # The latest that was published. None if the pool was dropped.
    selection: bytes | None


@dataclass
class Backup:
    pools: dict[str, StoredPool] = field(default_factory=dict)
    offsets: list[OffsetsLine] = field(default_factory=list)
    # None for an export of version 1, or of some pools only.
    end: EndLine | None = None


def read_backup(text: Text, progress: Callable[[], object] = lambda: None) -> Backup:
    """Raises Unreadable, with the line, unless every pool can be restored."""
    reader, number = _Reader(progress), 0
    try:
        for number, line in _lines(text):  # noqa: B007  # `number` names the place below
            reader.take(line)
        return reader.finish()
    except Unreadable:
        raise
    except StreamdivError as error:
        raise text.error(number, f"{error}. Nothing was imported") from None


def _lines(text: Text) -> Iterator[tuple[int, bytes]]:
    pieces = text.pieces()
    for number, piece in enumerate(pieces, 1):
        parts = [piece]
        while not parts[-1].endswith("\n") and (piece := next(pieces, "")):
            parts.append(piece)
        if fault := text.fault(line := "".join(parts).strip()):
            raise text.error(number, fault)
        if line:
            yield number, line.encode()


class _Reader:
    def __init__(self, progress: Callable[[], object]) -> None:
        self._backup, self._progress = Backup(), progress
        self._count, self._has_start = 0, False
        # The pool being read, how many parts its snapshot has, and its changes since its last round.
        self._history: History | None = None
        self._parts = 0
        self._changes: list[bytes] = []

    def take(self, raw: bytes) -> None:
        line = self._decode(raw)
        self._count += 1
        self._progress()
        if self._backup.end:
            raise Damaged("the export has ended, and more follows")
        match line:
            case StartLine() if self._count == 1:
                self._has_start = True
            case SnapshotLine():
                self._add_part(line)
            case RoundLine():
                entry = RoundEntry(self._changes, line.budget, line.halted, encode_selection(line.selection))
                self._history_of(line.pool).rounds.append(entry)
                self._changes = []
            case DroppedLine():
                entry_bytes = msgspec.msgpack.encode(Tombstone(line.time, line.ids))
                self._store(line.pool, StoredPool(PoolWriter(line.pool).write_tombstone(entry_bytes), None))
            case OffsetsLine():
                self._backup.offsets.append(line)
            case EndLine():
                if not self._has_start or line.lines != self._count - 2:
                    raise Damaged(f"the export was written with {line.lines + 2:,} lines, but has {self._count:,}")
                self._backup.end = line
            case StartLine():
                raise Damaged("another export starts here")
            case _:
                self._history_of(line.pool)
                self._changes.append(raw)

    def finish(self) -> Backup:
        if not self._count:
            raise Damaged("it is empty")
        if self._has_start and not self._backup.end:
            raise Damaged("the export was cut short, as its last line is missing")
        self._finish_pool()
        return self._backup

    def _decode(self, raw: bytes) -> Change | AnyExportLine:
        try:
            line: Change | AnyExportLine = _decode(raw)
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            raise Damaged(f"{show(raw[:100].decode(errors='replace'))} is no line of an export ({error})") from None
        if isinstance(line, ExportLine) and line.version != line.VERSION:
            raise Damaged(f"the line has version {line.version}; this release reads {line.VERSION}")
        if not self._count and not isinstance(line, ExportLine):
            raise Damaged("this is a change log, not an export; give it to `streamdiv send`")
        return line

    def _add_part(self, line: SnapshotLine) -> None:
        if line.part == 0:
            self._finish_pool()
            self._history, self._parts = History([], [], PoolWriter(line.pool)), line.parts
        history = self._history
        if history is None or (history.writer.pool, len(history.snapshot)) != (line.pool, line.part):
            raise Damaged(f"part {line.part} of the snapshot of pool {show(line.pool)} is out of place")
        history.snapshot.append(memoryview(line.data))

    def _history_of(self, pool: str | None) -> History:
        if self._history is None or self._history.writer.pool != pool:
            raise Damaged(f"no snapshot of pool {show(pool)} comes before this line")
        return self._history

    def _finish_pool(self) -> None:
        if (history := self._history) is None:
            return
        name = history.writer.pool
        if self._changes or len(history.snapshot) != self._parts:
            raise Damaged(f"pool {show(name)} is cut short")
        try:
            core = rebuild(history, NO_LIMITS, self._progress)
        except StreamdivError as error:
            raise Damaged(f"pool {show(name)} cannot be restored: {error}") from None
        if core.name != name:
            raise Damaged(f"pool {show(name)} has the snapshot of pool {show(core.name)}")
        if core.selection is None:
            raise Damaged(f"pool {show(name)} is cut short")
        records = list(history.writer.write_snapshot(core.snapshot()))
        self._store(name, StoredPool(records, encode_selection(core.selection)))

    def _store(self, name: str, pool: StoredPool) -> None:
        if self._backup.pools.setdefault(name, pool) is not pool:
            raise Damaged(f"pool {show(name)} is in the export twice")
