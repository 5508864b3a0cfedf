"""Holds one partition: fence, restore, then read and commit. The commit order is in engine/shard.py.

The transactional id is what keeps two workers from both writing; the group only says who should try. So after any
failed transaction all is done again from the start: new producer, new restore, and offsets from the journal.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from itertools import chain

import structlog
from aiokafka import TopicPartition

from streamdiv.schema.errors import Damaged
from streamdiv.service.engine.shard import Shard
from streamdiv.service.journal.reader import Journal
from streamdiv.service.kafka.checkpoint import Checkpoint
from streamdiv.service.kafka.context import Context
from streamdiv.service.kafka.failures import TRANSIENT, describe
from streamdiv.service.kafka.inputs import InputReader
from streamdiv.service.kafka.journal import read_partition
from streamdiv.service.kafka.pacing import LINGER_SECONDS
from streamdiv.service.kafka.reading import name_of
from streamdiv.service.kafka.sources import SourceReader
from streamdiv.service.kafka.status import Status
from streamdiv.service.kafka.transaction import Transactions, fence, outgoing
from streamdiv.service.runtime.backoff import Backoff
from streamdiv.service.runtime.tasks import race, within

# The group's offsets are only a copy for Kafka's tools, and cost two requests, so they are not in every transaction.
_GROUP_OFFSETS_SECONDS = 1

log = structlog.get_logger()


class Partition:
    def __init__(self, context: Context, number: int, confirmed: Callable[[], Awaitable[None]]) -> None:
        self._context, self._number, self._confirmed = context, number, confirmed
        self._journal = context.layout.journal.place(number)
        self._stopping = context.stopping
        self._group_offsets: dict[TopicPartition, int] = {}
        self._group_offsets_due = 0.0
        self._status = Status(context, number)

    async def run(self) -> None:
        """Until cancelled, which commits nothing more; or until the daemon stops, which commits what has finished."""
        await race(self._hold(), self._status.run(), self._stop_unless_serving())

    async def _stop_unless_serving(self) -> None:
        """Returns at a shutdown, unless the partition is serving and so has a last commit to make."""
        await self._stopping.wait()
        if self._number in self._context.serving:
            await asyncio.Future()

    async def _hold(self) -> None:
        backoff = Backoff()
        self._context.report(self._number, "restoring")
        while True:
            try:
                await self._serve()
            except Damaged as error:
                raise Damaged(f"{name_of(self._journal)}: {error}. Nothing was overwritten") from None
            except TRANSIENT as error:
                reason = describe(error)
                log.warning("giving up the partition, to restore it", partition=self._number, reason=reason)
                self._context.metrics.failures.inc()
                self._context.report(self._number, "restoring")
                self._status.stall(f"restoring after a failure: {reason}")
            if self._stopping.is_set():
                return
            await backoff.pause()
            await self._confirmed()

    async def _serve(self) -> None:
        context = self._context
        async with fence(context.clients, context.layout, self._number) as transactions:
            with context.worker.open(name_of(self._journal), self._reread) as shard:
                checkpoint = await self._restore(shard)
                self._status.committed = checkpoint.counts()
                inputs = InputReader(context, self._number, shard, checkpoint, self._status)
                on_kafka = [source for source in context.sources.by_name.values() if source.options.topic]
                sources = [SourceReader(context, self._number, shard, checkpoint, source) for source in on_kafka]
                context.serving.add(self._number)
                try:
                    await race(
                        self._commit_all(transactions, shard, inputs, sources, checkpoint),
                        inputs.run(),
                        inputs.texts.run(),
                        *(source.run() for source in sources),
                        self._commit_when_idle(shard, inputs),
                    )
                finally:
                    context.serving.discard(self._number)

    async def _restore(self, shard: Shard) -> Checkpoint:
        journal, encoded = await read_partition(self._context.clients, self._journal, as_owner=True)
        if encoded is None and journal.pools():
            raise Damaged("it holds pools but no checkpoint")
        checkpoint = Checkpoint.decode(encoded)
        await shard.restore(journal)
        selections = self._context.worker.selections
        for pool in [shown.selection.pool for shown in selections.pools()]:
            if self._context.layout.owner(pool) == self._number and not shard.has_pool(pool):
                # Its last owner dropped it, and we took over before hearing of that.
                selections.follow(pool, None)
        return checkpoint

    async def _reread(self, pool: str) -> Journal:
        journal, _ = await read_partition(self._context.clients, self._journal, as_owner=True, pool=pool)
        return journal

    async def _commit_all(
        self,
        transactions: Transactions,
        shard: Shard,
        inputs: InputReader,
        sources: list[SourceReader],
        checkpoint: Checkpoint,
    ) -> None:
        while (commit := await shard.next_commit(LINGER_SECONDS)) is not None:
            misrouted, mapped = inputs.take_misrouted(), [record for source in sources for record in source.take()]
            for finished in commit.rounds:
                checkpoint.done([each.origin for each in finished.changes])
            checkpoint.done([each.origin for each in commit.rejections])
            records = chain(outgoing(self._context.layout, self._number, commit, checkpoint.encode()), misrouted)
            counts = checkpoint.counts()
            with self._status.committing(transactions.explain):
                await transactions.commit(records, self._offsets_if_due(inputs, shard), mapped)
            self._status.committed |= counts
            # A commit of offsets alone may succeed where every other fails.
            if commit.rounds or commit.rejections or misrouted:
                self._status.end_stall()
            shard.committed(commit)
            for source in sources:
                source.committed()
            self._context.metrics.routed.inc(len(misrouted))

    def _offsets_if_due(self, inputs: InputReader, shard: Shard) -> dict[TopicPartition, int] | None:
        if time.monotonic() < self._group_offsets_due and not shard.ending:
            return None
        self._group_offsets_due = time.monotonic() + _GROUP_OFFSETS_SECONDS
        self._group_offsets = inputs.offsets()
        return self._group_offsets

    async def _commit_when_idle(self, shard: Shard, inputs: InputReader) -> None:
        """Bring the offsets up to date when no round does, and finish the shard when the daemon stops."""
        while not shard.ending:
            await within(_GROUP_OFFSETS_SECONDS, self._stopping.wait())
            if inputs.offsets() != self._group_offsets:
                shard.request_commit()
            if self._stopping.is_set():
                shard.finish()
        # Wait to be cancelled. Returning would cancel `_commit_all` before its last commit.
        await asyncio.Future()
