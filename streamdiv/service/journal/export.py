"""Writes a journal as a change log that `replay` turns into the selections that were published."""

from collections.abc import Collection, Iterator

from msgspec.json import encode

from streamdiv.schema.codec import decode_change, encode_change
from streamdiv.schema.errors import StreamdivError, show, unknown
from streamdiv.schema.exported import EXPORT_VERSION, RoundLine, SnapshotLine
from streamdiv.schema.limits import NO_LIMITS
from streamdiv.schema.selection import decode_selection
from streamdiv.service.journal.reader import History, Journal


def export_lines(journal: Journal, pools: Collection[str] = ()) -> Iterator[bytes]:
    """The lines, without their line ends, for the pools named or else for all."""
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
        yield encode(SnapshotLine(version=EXPORT_VERSION, pool=pool, part=part, parts=parts, data=bytes(data)))
    for entry in history.rounds:
        for raw in entry.changes:
            change = decode_change(raw, NO_LIMITS)
            # It may have come by a Kafka key or an MQTT topic.
            change.pool = pool
            yield encode_change(change)
        selection = decode_selection(entry.selection)
        yield encode(
            RoundLine(version=EXPORT_VERSION, pool=pool, budget=entry.budget, halted=entry.halted, selection=selection)
        )
