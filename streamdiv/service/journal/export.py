"""Writes a journal as an export, which `import` loads and `replay` turns into the published selections."""

from collections.abc import Callable, Collection, Iterable, Iterator

from msgspec.json import encode

from streamdiv.schema.codec import decode_change, encode_change
from streamdiv.schema.errors import StreamdivError, show, unknown
from streamdiv.schema.exported import DroppedLine, EndLine, RoundLine, SnapshotLine, StartLine
from streamdiv.schema.limits import NO_LIMITS
from streamdiv.schema.selection import decode_selection
from streamdiv.service.journal.reader import History, Journal


def whole_export(lines: Iterable[bytes], in_transit: Callable[[], bool] = lambda: False) -> Iterator[bytes]:
    """`lines` between a start and an end. An export that fails on the way gets no end, so `import` refuses it."""
    yield encode(StartLine(version=StartLine.VERSION))
    count = 0
    for line in lines:
        count += 1
        yield line
    yield encode(EndLine(version=EndLine.VERSION, lines=count, in_transit=in_transit()))


def journal_lines(journal: Journal) -> Iterator[bytes]:
    """The lines, without their line ends, of all pools, dropped ones included."""
    for pool in journal.pools():
        history = journal.pop(pool)
        if dropped := history.tombstone:
            yield encode(DroppedLine(version=DroppedLine.VERSION, pool=pool, time=dropped.time, ids=dropped.ids))
        else:
            yield from _pool_lines(pool, history)


def export_lines(journal: Journal, pools: Collection[str] = ()) -> Iterator[bytes]:
    """The lines of the pools named, or else of all that are not dropped."""
    held = journal.pools()
    for pool in pools:
        if pool not in held:
            raise StreamdivError(unknown("pool", pool, held) if held else f"the journal holds no pool {show(pool)}")
    for pool in sorted(set(pools)) or held:
        if (history := journal.pop(pool)).tombstone is None:
            yield from _pool_lines(pool, history)
        elif pools:
            raise StreamdivError(f"pool {show(pool)} was dropped")


def _pool_lines(pool: str, history: History) -> Iterator[bytes]:
    parts = len(history.snapshot)
    for part, data in enumerate(history.snapshot):
        yield encode(SnapshotLine(version=SnapshotLine.VERSION, pool=pool, part=part, parts=parts, data=bytes(data)))
    for entry in history.rounds:
        for raw in entry.changes:
            change = decode_change(raw, NO_LIMITS)
            # It may have come by a Kafka key or an MQTT topic.
            change.pool = pool
            yield encode_change(change)
        selection = decode_selection(entry.selection)
        yield encode(
            RoundLine(
                version=RoundLine.VERSION, pool=pool, budget=entry.budget, halted=entry.halted, selection=selection
            )
        )
