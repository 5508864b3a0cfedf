"""The two kinds of line that an exported journal holds beside its changes."""

import msgspec

from streamdiv.schema.selection import Selection

EXPORT_VERSION = 1


class SnapshotLine(msgspec.Struct, tag="snapshot", tag_field="type", kw_only=True):
    """One chunk of a pool's snapshot. The chunks of a snapshot stand in order, with `part` counting from 0."""

    version: int
    pool: str
    part: int
    parts: int
    data: bytes


class RoundLine(msgspec.Struct, tag="round", tag_field="type", kw_only=True):
    """Ends a round: the pool's changes since its last round were searched once, and `selection` was published."""

    version: int
    pool: str
    # The budget that an `optimize` change asked for, if any.
    budget: int | None = None
    # The round was cut short after `selection.evaluations`, as at shutdown.
    halted: bool = False
    selection: Selection
