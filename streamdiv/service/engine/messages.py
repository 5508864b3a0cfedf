"""A change on its way in, and the answers that its sender can get."""

import time
from typing import Any, Literal, NamedTuple

import msgspec

from streamdiv.schema.changes import DEFAULT_POOL, Change, check_pool_name
from streamdiv.schema.codec import decode_change
from streamdiv.schema.errors import Rejected, StreamdivError, show
from streamdiv.schema.limits import Limits


class Message(NamedTuple):
    """One change as it was sent, and its pool in case it names none."""

    raw: bytes
    pool: str | None = None


class Incoming(msgspec.Struct, gc=False):
    """A decoded change. `origin` is the store's note of where it came from, or None if the engine made the change."""

    change: Change
    raw: bytes
    origin: Any
    arrived: float


class Rejection(msgspec.Struct):
    """A message that was not applied, and why. `pool` is None if the message could not be read that far."""

    pool: str | None
    reason: str
    raw: bytes | None
    origin: Any = None
    time: float = msgspec.field(default_factory=time.time)
    # The source whose record this is.
    source: str | None = None

    @classmethod
    def of_record(cls, source: str, cause: Rejected, raw: bytes | None, origin: Any = None) -> "Rejection":
        return cls(None, f"source {source}: {cause}", raw, origin, source=source)


class Verdict(msgspec.Struct, omit_defaults=True, gc=False):
    """What became of a message. `queued` means that it is durable in Kafka, and its pool has yet to see it."""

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


def decode_message(raw: bytes | None, key: bytes | str | None, limits: Limits) -> tuple[str, Change]:
    """Decode a message and find its pool: the one it names, else `key`, else the default. Raises Rejected."""
    change = decode_change(raw, limits)
    if change.pool is not None:
        return change.pool, change
    if not key:
        return DEFAULT_POOL, change
    try:
        pool = key if isinstance(key, str) else key.decode()
        check_pool_name(pool)
    except UnicodeError:
        raise Rejected(f"pool: the message names none, and its key {show(key)} is not UTF-8") from None
    except ValueError as error:
        raise Rejected(str(error)) from None
    return pool, change
