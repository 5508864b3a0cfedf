"""A home takes changes in and makes rounds durable: the state folder, or Kafka."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

import msgspec

from streamdiv.schema.errors import StreamdivError


class Message(NamedTuple):
    """One change as it was sent, and its pool in case it names none."""

    raw: bytes
    pool: str | None = None


class Verdict(msgspec.Struct, omit_defaults=True, gc=False):
    """What became of a message. `queued`: it is durable in Kafka, and its pool has yet to see it."""

    outcome: Literal["accepted", "repeated", "rejected", "queued"]
    pool: str | None = None
    # The first selection that reflects it.
    seq: int | None = None
    reason: str | None = None
    skipped: tuple[str, ...] = ()


class Unavailable(StreamdivError):
    """Changes cannot be made durable now. Some of those given may have been; send them all again, with ids."""


class NotHere(LookupError):
    """This worker does not hold the pool."""


class Home(Protocol):
    # Whether `submit` returns before the pools have seen the changes.
    defers: bool

    async def run(self) -> None:
        """Restore and serve. Once the daemon is stopping, commit what has finished and return."""

    async def submit(self, messages: Sequence[Message]) -> list[Verdict]:
        """Return once the messages are durable. Raises Unavailable."""

    def owner(self, pool: str) -> str | None:
        """The advertised URL of the worker that holds the pool, if that is another."""

    def holds(self, pool: str) -> bool:
        """Whether a pool of this name, if there is one, belongs to this worker and has been restored."""
