"""Gathers what the round threads have finished into commits."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import msgspec

from streamdiv.service.engine.commit import Commit, FinishedRound
from streamdiv.service.engine.messages import Rejection
from streamdiv.service.journal.records import Record
from streamdiv.service.journal.writer import PoolWriter

# A commit takes no further round once it holds this much.
_ROUND_BYTES = 4 * 2**20
# A large snapshot is spread over many commits, so that other pools' rounds never wait for much of it.
_SNAPSHOT_BYTES = 4 * 2**20


class Snapshot(NamedTuple):
    pool: str
    data: bytes
    # Called once its last record has been handed out.
    done: Callable[[], None]


class Outbox:
    """`put` and `wake` may be called from any thread, the rest only on the event loop."""

    def __init__(self) -> None:
        self.writers: dict[str, PoolWriter] = {}
        # The commit that the store is making durable.
        self.in_flight: Commit | None = None
        self._waiting: deque[FinishedRound | Snapshot | Rejection] = deque()
        self._snapshots: dict[str, tuple[Iterator[Record], Callable[[], None]]] = {}
        self._loop = asyncio.get_running_loop()
        self._woken = asyncio.Event()
        self._waking = False

    def __bool__(self) -> bool:
        return bool(self._waiting or self._snapshots)

    def put(self, item: FinishedRound | Snapshot | Rejection) -> None:
        self._waiting.append(item)
        self.wake()

    def wake(self) -> None:
        if not self._waking:
            self._waking = True
            # A round that was cut short may outlive the loop.
            with suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._woken.set)

    async def wait(self) -> None:
        """Wait for a call of `wake`. The caller must then check its own condition again."""
        await self._woken.wait()
        self._woken.clear()
        self._waking = False

    def gather(self) -> Commit:
        commit, size = Commit(), 0
        while self._waiting and size < _ROUND_BYTES:
            match item := self._waiting.popleft():
                case FinishedRound():
                    self._add_round(commit, item)
                    size += len(item.entry) + sum(len(each.raw or b"") for each in item.rejections)
                case Rejection():
                    commit.rejections.append(item)
                    size += len(item.raw or b"")
                case Snapshot():
                    self._snapshots[item.pool] = self.writers[item.pool].write_snapshot(item.data), item.done
        self._add_snapshots(commit)
        self.in_flight = commit
        return commit

    def has_round_of(self, pool: str) -> bool:
        """Whether a round of the pool is finished but not yet committed."""
        items = [*self._waiting.copy(), *(self.in_flight.rounds if self.in_flight else ())]
        return any(isinstance(item, FinishedRound) and item.pool == pool for item in items)

    def clear(self) -> None:
        self._waiting.clear()
        self._snapshots.clear()

    def _add_round(self, commit: Commit, finished: FinishedRound) -> None:
        pool = finished.pool
        commit.rounds.append(finished)
        commit.rejections += finished.rejections
        if finished.tombstone is not None:
            self._erase(commit, pool)
            if finished.tombstone.ids:
                self.writers[pool] = PoolWriter(pool)
                commit.records += self.writers[pool].write_tombstone(msgspec.msgpack.encode(finished.tombstone))
        elif finished.entry:
            if finished.first_snapshot:
                self._erase(commit, pool)
                self.writers[pool] = PoolWriter(pool)
                commit.records += self.writers[pool].write_snapshot(finished.first_snapshot)
            commit.records += self.writers[pool].write_round(finished.entry)

    def _erase(self, commit: Commit, pool: str) -> None:
        if unfinished := self._snapshots.pop(pool, None):
            unfinished[1]()
        if pool in self.writers:
            commit.records += self.writers.pop(pool).erase()

    def _add_snapshots(self, commit: Commit) -> None:
        size = 0
        while self._snapshots:
            pool = next(iter(self._snapshots))
            records, done = self._snapshots.pop(pool)
            for record in records:
                commit.records.append(record)
                size += len(record[1] or b"")
                if size >= _SNAPSHOT_BYTES:
                    # To the back of the line, behind any small ones.
                    self._snapshots[pool] = records, done
                    return
            done()
