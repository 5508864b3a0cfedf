"""All that a transport can do with pools. It is the same with every store."""

from streamdiv.service.engine.store import Store
from streamdiv.service.engine.worker import Worker


class Gateway:
    def __init__(self, worker: Worker, store: Store) -> None:
        # Changes in. store.py describes each of these.
        self.submit = store.submit
        self.queues_changes = store.queues_changes
        # Where a pool is.
        self.holds = store.holds
        self.owner = store.owner
        # Selections out: the latest of each pool, and listeners that hear of new ones.
        self.selections = worker.selections
        # The pools that this worker holds. worker.py describes each of these.
        self.read = worker.read
        self.cut_short = worker.cut_short
