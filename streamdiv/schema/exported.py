"""The lines that an export holds beside its changes.

Version 1 has snapshots and rounds, and is what `--pool` still gives. Version 2 puts a start and an end around them, so
that an export that was cut short is known as such, and adds dropped pools and input offsets.
"""

from typing import ClassVar

import msgspec

from streamdiv.schema.selection import Selection

# The version of the snapshot and round lines.
EXPORT_VERSION = 1


class ExportLine(msgspec.Struct, tag_field="type", kw_only=True):
    # The version in which this kind of line last changed.
    VERSION: ClassVar[int] = 2

    version: int
    # Every line has this key, so that programs which split an export by pool can read them all.
    pool: str | None = None


class SnapshotLine(ExportLine, tag="snapshot", kw_only=True):
    """One chunk of a pool's snapshot. The chunks of a snapshot stand in order, with `part` counting from 0."""

    VERSION: ClassVar[int] = EXPORT_VERSION

    pool: str
    part: int
    parts: int
    data: bytes


class RoundLine(ExportLine, tag="round", kw_only=True):
    """Ends a round: the pool's changes since its last round were searched once, and `selection` was published."""

    VERSION: ClassVar[int] = EXPORT_VERSION

    pool: str
    # The budget that an `optimize` change asked for, if any.
    budget: int | None = None
    # The round was cut short after `selection.evaluations`, as at shutdown.
    halted: bool = False
    selection: Selection


class StartLine(ExportLine, tag="export", kw_only=True):
    """The first line of an export of a whole deployment."""


class DroppedLine(ExportLine, tag="dropped", kw_only=True):
    """When a pool was dropped, and the ids of the changes that a retry must not apply again."""

    pool: str
    time: float
    ids: list[str]


class OffsetsLine(ExportLine, tag="offsets", kw_only=True):
    """All of one Kafka partition below `unread` has been applied, except for `undone`."""

    topic: str
    partition: int
    unread: int
    undone: list[int] = []
    # The source that reads this topic. None for the changes topic.
    source: str | None = None


class EndLine(ExportLine, tag="end", kw_only=True):
    """The last line. `lines` counts those between the start and this one."""

    lines: int
    # Changes were on their way between Kafka partitions, so the offsets and the pools may disagree about those.
    in_transit: bool = False


AnyExportLine = StartLine | SnapshotLine | RoundLine | DroppedLine | OffsetsLine | EndLine
EXPORT_LINES: dict[object, type[ExportLine]] = {kind.__struct_config__.tag: kind for kind in AnyExportLine.__args__}
USE_IMPORT = "this is an export, whose changes mean nothing without its snapshots; load it with `streamdiv import`"
