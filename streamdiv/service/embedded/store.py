"""The store without Kafka: changes come straight in, and rounds are made durable in the state folder.

The commit order is in engine/shard.py. All that finishes during one fsync shares the next.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import structlog

from streamdiv.schema.errors import Damaged, Rejected
from streamdiv.service.embedded.folder import Folder, read_folder
from streamdiv.service.engine.commit import Commit
from streamdiv.service.engine.messages import Incoming, Message, Rejection, Unavailable, Verdict, decode_message
from streamdiv.service.engine.shard import Shard
from streamdiv.service.engine.worker import Worker
from streamdiv.service.journal.reader import Journal
from streamdiv.service.journal.records import split_key
from streamdiv.service.runtime.load import Load, next_interval
from streamdiv.service.runtime.tasks import within
from streamdiv.service.telemetry.health import Health

T = TypeVar("T")

log = structlog.get_logger()

# Decoding a large request gives way to the event loop this often.
_SLICE_SECONDS = 0.005
_DRAIN_SECONDS = 5
_PROBE_SECONDS = 1
# While reads take this share of a core, changes are taken in only so often. They then share a round and an fsync,
# which leaves the readers more time.
_BUSY_SHARE = 0.2


class _Receipt:
    """The verdicts of one call to `submit`. A change's origin is its receipt and its position there."""

    def __init__(self, count: int) -> None:
        self.verdicts = [Verdict("queued")] * count
        self.missing = count
        self.settled = asyncio.Event()

    def settle(self, position: int, verdict: Verdict) -> None:
        self.verdicts[position] = verdict
        self.missing -= 1
        if not self.missing:
            self.settled.set()


class EmbeddedStore:
    queues_changes = False

    def __init__(self, folder: Path, worker: Worker, health: Health, stopping: asyncio.Event) -> None:
        self._worker, self._health, self._stopping = worker, health, stopping
        self._folder = Folder(folder)
        self._disk = ThreadPoolExecutor(1, "journal")
        self._shard: Shard | None = None
        self._reads = Load(lambda: worker.read_seconds, _BUSY_SHARE)
        self._receipts: set[_Receipt] = set()
        self._trouble = "the daemon is starting"
        health.report("journal", self._trouble)

    def owner_url(self, pool: str) -> str | None:
        return None

    def holds(self, pool: str) -> bool:
        return self._shard is not None

    async def submit(self, messages: Sequence[Message]) -> list[Verdict]:
        if self._reads.is_busy():
            await next_interval()
        shard = self._shard
        if shard is None or self._stopping.is_set():
            raise Unavailable(self._trouble if shard is None else "the daemon is shutting down")
        if not messages:
            return []
        receipt, position = _Receipt(len(messages)), 0
        self._receipts.add(receipt)
        try:
            while position < len(messages):
                await shard.room()
                if shard.ending:
                    break
                position = self._queue_some(shard, messages, position, receipt)
                if position < len(messages):
                    await asyncio.sleep(0)
            await receipt.settled.wait()
        finally:
            self._receipts.remove(receipt)
        if receipt.missing:
            raise Unavailable(self._trouble)
        return receipt.verdicts

    async def reject(self, rejections: Sequence[Rejection]) -> None:
        for rejection in rejections:
            self._worker.reject(rejection)

    def _queue_some(self, shard: Shard, messages: Sequence[Message], position: int, receipt: _Receipt) -> int:
        arrived, deadline = time.time(), time.perf_counter() + _SLICE_SECONDS
        by_pool = defaultdict(list)
        end = min(len(messages), position + shard.backlog.room)
        while position < end:
            raw, key = messages[position]
            try:
                pool, change = decode_message(raw, key, self._worker.limits)
                by_pool[pool].append(Incoming(change, raw, (receipt, position), arrived))
            except Rejected as error:
                shard.reject(Rejection(key, str(error), raw, (receipt, position)))
            position += 1
            if time.perf_counter() > deadline:
                break
        for pool, changes in by_pool.items():
            shard.submit(pool, changes, sender=receipt)
        return position

    async def run(self) -> None:
        try:
            self._refuse("restoring from the journal")
            journal = await self._open()
            while not self._stopping.is_set():
                if await self._serve(journal):
                    break
                if await self._wait_for_space():
                    journal = await self._on_disk("reading the journal", lambda: read_folder(self._folder.path))
        except Damaged as error:
            raise Damaged(f"{error}. Nothing was overwritten; see Recovery in docs/operations.md") from None
        finally:
            # On the same thread, since a write that is still under way must keep the folder locked.
            closing = self._disk.submit(self._folder.close)
            self._disk.shutdown(wait=False)
            await asyncio.wait([asyncio.wrap_future(closing)], timeout=_DRAIN_SECONDS)

    async def _open(self) -> Journal:
        with self._health.watch("reading the journal") as watched:
            journal, torn = await asyncio.wrap_future(self._disk.submit(self._folder.open, watched.progress))
        if torn:
            log.warning("cut off the journal's torn tail, which was never acknowledged", bytes=torn)
        return journal

    async def _serve(self, journal: Journal) -> bool:
        """Restore, and commit until the daemon stops. False if a write failed."""
        with self._worker.open(str(self._folder.path), self._reread, keep_selections=True) as shard:
            ending = asyncio.create_task(self._finish_on_stop(shard))
            try:
                await shard.restore(journal)
                if not shard.ending:
                    self._shard = shard
                    self._health.report("journal", None)
                while (commit := await shard.next_commit()) is not None:
                    await self._commit(shard, commit)
                self._refuse("the daemon is shutting down")
                return True
            except OSError as error:
                log.error("cannot write the journal; refusing changes until it can", error=str(error))
                self._refuse(f"cannot write the journal: {error.strerror}")
                return False
            finally:
                ending.cancel()
                for receipt in self._receipts:
                    receipt.settled.set()

    async def _commit(self, shard: Shard, commit: Commit) -> None:
        if commit.records:
            await self._on_disk("writing the journal", lambda: self._folder.append(commit.records))
        shard.committed(commit)
        _acknowledge(commit)
        if self._folder.wasteful:
            await self._on_disk("compacting the journal", self._folder.compact)
            # Compact the next segment too, even if no further change arrives.
            shard.request_commit()

    async def _finish_on_stop(self, shard: Shard) -> None:
        await self._stopping.wait()
        await within(_DRAIN_SECONDS, shard.drained())
        shard.finish()

    async def _wait_for_space(self) -> bool:
        """False if the daemon stops first."""
        while not await within(_PROBE_SECONDS, self._stopping.wait()):
            with suppress(OSError):
                await self._on_disk("writing the journal", self._folder.probe)
                log.info("the journal can be written again")
                return True
        return False

    async def _reread(self, pool: str) -> Journal:
        path = self._folder.path
        return await asyncio.to_thread(read_folder, path, lambda key: split_key(key)[0] == pool)

    async def _on_disk(self, label: str, work: Callable[[], T]) -> T:
        with self._health.watch(label):
            return await asyncio.wrap_future(self._disk.submit(work))

    def _refuse(self, reason: str) -> None:
        self._shard, self._trouble = None, reason
        self._health.report("journal", reason)


def _acknowledge(commit: Commit) -> None:
    unusual = {each.origin: Verdict("rejected", each.pool, reason=each.reason) for each in commit.rejections}
    for finished in commit.rounds:
        accepted = Verdict("accepted", finished.pool, finished.selection.seq if finished.selection else None)
        for each, outcome in finished.outcomes:
            unusual[each.origin] = (
                Verdict("repeated", finished.pool)
                if outcome.repeated
                else Verdict("accepted", finished.pool, accepted.seq, skipped=outcome.skipped)
            )
        for each in finished.changes:
            if each.origin is not None and each.origin not in unusual:
                each.origin[0].settle(each.origin[1], accepted)
    for origin, verdict in unusual.items():
        if origin is not None:
            origin[0].settle(origin[1], verdict)
