"""What a transport can do with pools, the same with every store. A source's records go through sources/intake.py."""

from collections.abc import Awaitable, Callable, Sequence

from streamdiv.service.engine.messages import Message, Verdict
from streamdiv.service.engine.store import Store
from streamdiv.service.engine.worker import Worker

Submit = Callable[[Sequence[Message]], Awaitable[list[Verdict]]]


class Gateway:
    def __init__(self, worker: Worker, store: Store, submit: Submit) -> None:
        # Changes in. store.py describes each of these; `submit` is the store's, after texts have become vectors.
        self.submit = submit
        self.queues_changes = store.queues_changes
        # Where a pool is.
        self.holds = store.holds
        self.owner_url = store.owner_url
        # Selections out: the latest of each pool, and listeners that hear of new ones.
        self.selections = worker.selections
        # The pools that this worker holds. worker.py describes each of these.
        self.read = worker.read
        self.cut_short = worker.cut_short
