"""What the daemon needs of a store. A store opens shards on the Worker, and follows the commit order in shard.py."""

from collections.abc import Sequence
from typing import Protocol

from streamdiv.service.engine.messages import Message, Rejection, Verdict


class Store(Protocol):
    # Whether `submit` only queues changes, and so returns before their pools have seen them.
    # mqtt/reader.py also takes it to mean that there may be several workers.
    queues_changes: bool

    async def run(self) -> None:
        """Restore and serve. Once the daemon is stopping, commit what has finished and return."""

    async def submit(self, messages: Sequence[Message]) -> list[Verdict]:
        """Return once the messages are durable. Raises Unavailable."""

    async def reject(self, rejections: Sequence[Rejection]) -> None:
        """Report what was refused on its way here. With Kafka, a source's records are kept. Raises Unavailable."""

    def owner_url(self, pool: str) -> str | None:
        """The advertised URL of the worker that holds the pool, if that is another."""

    def holds(self, pool: str) -> bool:
        """Whether a pool of this name, if there is one, belongs to this worker and has been restored."""
