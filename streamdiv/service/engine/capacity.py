"""The limits on a worker as a whole: how many pools it holds, and how much memory they take."""

import threading
from collections.abc import Callable, Hashable

from streamdiv.pool.core import PoolCore
from streamdiv.schema.changes import Batch, Change, Distance, Relevance, Upsert
from streamdiv.schema.errors import Rejected
from streamdiv.service.runtime.machine import memory_bytes


class Capacity:
    """Checked once a round, so a limit can be overshot by one round on each thread. A restore is never refused."""

    def __init__(self, most_pools: int, most_bytes: int | None) -> None:
        self.most_pools = most_pools
        # A third, since writing or reading a snapshot needs twice the pool's size on top of the pool.
        self.most_bytes = most_bytes or memory_bytes() // 3
        self.pools = self.nbytes = 0
        self._sizes: dict[Hashable, int] = {}
        self._lock = threading.Lock()

    def count(self, holder: Hashable, nbytes: int) -> None:
        """Bring the totals up to date with the size of the pool that `holder` has now, or 0 if it has none."""
        with self._lock:
            before = self._sizes.pop(holder, 0)
            if nbytes:
                self._sizes[holder] = nbytes
            self.pools, self.nbytes = len(self._sizes), self.nbytes + nbytes - before

    def guard(self, new_pool: bool) -> Callable[[PoolCore, Change], None] | None:
        """What to check each change of a round with, or None while there is room."""
        if new_pool and self.pools >= self.most_pools:
            reason = f"this worker holds {self.pools:,} pools; the limit --max-pools is {self.most_pools:,}"
        elif self.nbytes >= self.most_bytes:
            reason = f"pools take {self.nbytes:,} bytes; the limit --max-memory-bytes is {self.most_bytes:,}"
        else:
            return None

        def check(core: PoolCore, change: Change) -> None:
            if (new_pool or _may_grow(core, change)) and not core.has_accepted(change.id):
                raise Rejected(reason)

        return check


def _may_grow(core: PoolCore, change: Change) -> bool:
    if isinstance(change, Batch):
        return any(_may_grow(core, event) for event in change.events)
    if isinstance(change, Relevance):
        return core.settings.lateness is not None and core.item(str(change.item)) is None
    return isinstance(change, Upsert) or (isinstance(change, Distance) and change.value is not None)
