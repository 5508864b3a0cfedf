"""The engine of one process: its round threads, and the shards that its store has opened."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from streamdiv.pool.core import PoolCore
from streamdiv.service.config.options import Options
from streamdiv.service.engine.commit import Commit
from streamdiv.service.engine.context import Context
from streamdiv.service.engine.messages import NotHere, Rejection
from streamdiv.service.engine.metrics import EngineMetrics
from streamdiv.service.engine.scheduler import IsBrief
from streamdiv.service.engine.selections import Selections
from streamdiv.service.engine.shard import Reread, Shard
from streamdiv.service.telemetry.metrics import Metrics

T = TypeVar("T")


class Worker:
    def __init__(self, options: Options, metrics: Metrics, stopping: asyncio.Event) -> None:
        self._context = context = Context(options, stopping)
        self.limits, self.capacity, self.crash_log = context.limits, context.capacity, context.crash_log
        self.threads, self.selections = context.threads, Selections()
        self.shards: list[Shard] = []
        # The CPU time that `read` has taken.
        self.read_seconds = 0.0
        self._metrics = EngineMetrics(metrics, self.selections, options.max.metric_pools)
        self._metrics.memory.set_function(lambda: self.capacity.nbytes)
        self._metrics.pending.set_function(lambda: sum(shard.backlog.changes for shard in self.shards))

    @contextmanager
    def open(self, label: str, reread: Reread, keep_selections: bool = False) -> Iterator[Shard]:
        """A new, empty shard, whose pools are discarded when the block ends.

        After a round has crashed, `reread(pool)` must give a committed journal with that pool in it. With
        `keep_selections` the pools still count as held afterwards, for a store that will restore them itself.
        """
        shard = Shard(label, reread, self._context, self.selections, self._metrics)
        self.shards.append(shard)
        try:
            yield shard
        finally:
            self.shards.remove(shard)
            shard.close(keep_selections)

    def reject(self, rejection: Rejection) -> None:
        """Report a message that a store refused outright, and so is in no commit."""
        commit = Commit(rejections=[rejection])
        self.selections.publish(commit)
        self._metrics.count(commit)

    async def read(
        self, pool: str, look: Callable[[PoolCore], T], *, during_round: bool = False, is_brief: IsBrief | None = None
    ) -> T:
        """Run a function that alters nothing on a pool, between its rounds. Raises NotHere.

        With `during_round` it waits for no more than a slice of a running search. The pool then has that round's
        changes, but still the selection from before them. It runs on a round thread, unless `is_brief` says that it
        takes only milliseconds for this pool.
        """

        def timed(core: PoolCore) -> T:
            started = time.thread_time()
            try:
                return look(core)
            finally:
                spent = time.thread_time() - started
                self.read_seconds += spent

        for shard in self.shards:
            if shard.has_pool(pool):
                return await shard.scheduler.read(pool, timed, during_round, is_brief)
        raise NotHere(pool)

    def cut_short(self, reasons: dict[str, str]) -> None:
        """End these pools' long rounds early, since changes wait for them in a transport. Each call replaces all."""
        self._context.cut_short = reasons

    async def tick(self, seconds: float) -> None:
        while True:
            await asyncio.sleep(seconds)
            for shard in self.shards:
                # Half, since the last tick's own round moved the clock a little less than `seconds` ago.
                shard.tick(least_idle=seconds / 2)
