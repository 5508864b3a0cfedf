"""Loads a backup into an empty Kafka deployment.

Everything goes into one transaction, so the pools appear together or not at all. It has the transactional id of
partition 0, so a worker that starts meanwhile aborts it.
"""

import asyncio
from collections.abc import Iterator
from contextlib import suppress

from aiokafka import TopicPartition, errors

from streamdiv.schema.errors import StreamdivError, show
from streamdiv.service.config.options import Options
from streamdiv.service.engine.commit import Commit, FinishedRound
from streamdiv.service.journal.backup import Backup
from streamdiv.service.kafka.checkpoint import Checkpoint
from streamdiv.service.kafka.clients import Clients
from streamdiv.service.kafka.import_offsets import Choice, first_checkpoints
from streamdiv.service.kafka.journal import read_partition
from streamdiv.service.kafka.layout import Layout, prepare
from streamdiv.service.kafka.reading import bounds, fail_fast, read_stretch
from streamdiv.service.kafka.topics import Topics
from streamdiv.service.kafka.transaction import Outgoing, fence, outgoing


def import_into_topics(options: Options, backup: Backup, offsets: Choice | None) -> None:
    with fail_fast(options.kafka):
        asyncio.run(_import(options, backup, offsets))


async def _import(options: Options, backup: Backup, offsets: Choice | None) -> None:
    clients = Clients(options.kafka)
    layout = await prepare(clients, options.name, Topics.named(options.name, options.kafka), options.max.for_pools())
    if (wanted := options.kafka.partitions) not in (0, layout.owners):
        cause = f"the topic {layout.journal.name} exists, for {layout.owners} partitions and not {wanted}"
        raise StreamdivError(f"{cause}; delete it, or give another --name")
    # Before the fence too, which would interrupt a running worker.
    await _refuse_workers(clients, layout)
    async with fence(clients, layout, 0) as transactions:
        await _refuse_pools(clients, layout)
        checkpoints = await first_checkpoints(clients, options, layout, backup, offsets)
        await _refuse_workers(clients, layout)
        await transactions.commit(_records(layout, backup, checkpoints), None)


async def _refuse_workers(clients: Clients, layout: Layout) -> None:
    async with clients.admin() as admin, asyncio.timeout(clients.timeout):
        while True:
            # A new cluster makes its group coordinators when it is first asked for one.
            with suppress(errors.GroupCoordinatorNotAvailableError):
                (response,) = await admin.describe_consumer_groups([layout.group])
                (group,) = response.to_object()["groups"]
                if not (error := errors.for_code(group["error_code"])).retriable:
                    break
            await asyncio.sleep(0.1)
    if error is not errors.NoError:
        raise StreamdivError(f"cannot see whether workers of {show(layout.group)} are running: {error.__name__}")
    if group["members"]:
        raise StreamdivError(f"workers of {show(layout.group)} are running, or were until just now; stop them first")


async def _refuse_pools(clients: Clients, layout: Layout) -> None:
    advice = "Give another --name, or delete the topic"
    for number in range(layout.owners):
        journal, _ = await read_partition(clients, layout.journal.place(number), as_owner=True)
        if held := journal.pools():
            raise StreamdivError(f"{layout.journal.name} is not empty: it holds the pool {show(held[0])}. {advice}")
    for number in range(layout.selections.partitions):
        if await _holds_a_selection(clients, layout.selections.place(number)):
            raise StreamdivError(f"{layout.selections.name} is not empty: it holds other selections. {advice}")


async def _holds_a_selection(clients: Clients, place: TopicPartition) -> bool:
    is_live: dict[bytes | None, bool] = {}
    start, end = await bounds(clients, place, committed=False)
    async for records in read_stretch(clients, place, start, end):
        is_live.update((record.key, record.value is not None) for record in records)
    return any(is_live.values())


def _records(layout: Layout, backup: Backup, checkpoints: list[Checkpoint]) -> Iterator[Outgoing]:
    commits = [Commit() for _ in checkpoints]
    for name, pool in backup.pools.items():
        commit = commits[layout.owner(name)]
        commit.records += pool.records
        if pool.selection:
            commit.rounds.append(FinishedRound(name, [], encoded=pool.selection))
    for number, (commit, checkpoint) in enumerate(zip(commits, checkpoints, strict=True)):
        yield from outgoing(layout, number, commit, checkpoint.encode())
