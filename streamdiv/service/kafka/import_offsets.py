"""Decides where an imported deployment starts to read its input topics.

The import cannot tell whether the records in a topic are already in its pools. To read them again would count deltas
twice, and to skip them would lose them. So where there are any, the user has to say.
"""

from typing import Literal

from aiokafka import TopicPartition

from streamdiv.schema.errors import StreamdivError
from streamdiv.schema.exported import OffsetsLine
from streamdiv.service.config.options import Options
from streamdiv.service.journal.backup import Backup
from streamdiv.service.kafka.checkpoint import Checkpoint, InputPosition
from streamdiv.service.kafka.clients import Clients
from streamdiv.service.kafka.layout import Layout
from streamdiv.service.kafka.reading import bounds, name_of, partitions_if_any
from streamdiv.service.kafka.sources import owner_of

Choice = Literal["resume", "resume-anyway", "earliest", "latest"]


async def first_checkpoints(
    clients: Clients, options: Options, layout: Layout, backup: Backup, choice: Choice | None
) -> list[Checkpoint]:
    """One for each partition of the journal."""
    _check_choice(backup, choice)
    exported = {(line.source, line.topic, line.partition): line for line in backup.offsets}
    checkpoints = [Checkpoint() for _ in range(layout.owners)]
    for number, checkpoint in enumerate(checkpoints):
        for place in layout.inputs(number, layout.changes.partitions):
            # Whatever the routed topic holds was an earlier deployment's.
            how = "latest" if place.topic == layout.routed.name else choice
            checkpoint.inputs[place] = await _start(
                clients, place, exported.get((None, place.topic, place.partition)), how
            )
    # The export names its sources, so that they are covered even if `import` is not given the config.
    sources = {(source.name, source.topic) for source in options.sources if source.topic}
    for name, topic in sorted(sources | {(line.source, line.topic) for line in backup.offsets if line.source}):
        for place in await partitions_if_any(clients, topic):
            progress = await _start(clients, place, exported.get((name, topic, place.partition)), choice)
            number = owner_of(topic, place.partition, layout.owners)
            offsets = checkpoints[number].sources.setdefault(f"{name}:{topic}", {})
            offsets[place.partition] = progress.unread
    return checkpoints


def _check_choice(backup: Backup, choice: Choice | None) -> None:
    if choice in ("resume", "resume-anyway") and not backup.offsets:
        cause = "this export has no offsets, as it is of a state folder, of some pools only or of an earlier release"
        raise StreamdivError(f"{cause}; give --offsets earliest or latest")
    if choice == "resume" and backup.end and backup.end.in_transit:
        raise StreamdivError(
            "changes were passing between partitions during this export, so resuming could lose or repeat those. Pause "
            "the producers and export again, or accept that with --offsets resume-anyway"
        )


async def _start(
    clients: Clients, place: TopicPartition, exported: OffsetsLine | None, how: Choice | None
) -> InputPosition:
    start, end = await bounds(clients, place, committed=False)
    if how is None and end > 0:
        raise StreamdivError(
            f"{name_of(place)} already has records, and the pools may or may not include them. Give --offsets resume "
            "to go on where the export left off, earliest to apply them all, or latest to skip them"
        )
    if exported is None or how not in ("resume", "resume-anyway"):
        return InputPosition(place.topic, place.partition, end if how == "latest" else start, set())
    if exported.unread > end:
        cause = f"the export has read {name_of(place)} to offset {exported.unread}, but it ends at {end}"
        raise StreamdivError(f"{cause}, so it is another topic; give --offsets earliest or latest")
    return InputPosition(place.topic, place.partition, exported.unread, set(exported.undone))
