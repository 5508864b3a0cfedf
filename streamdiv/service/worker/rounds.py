"""What goes into the worker, and what comes out of it."""

import time
from typing import Any

import msgspec

from streamdiv.schema.changes import DEFAULT_POOL, Change, check_pool_name
from streamdiv.schema.codec import decode_change
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.limits import Limits
from streamdiv.schema.selection import Outcome, Selection
from streamdiv.service.journal.records import Record, Remains


class Incoming(msgspec.Struct, gc=False):
    """A change on its way to a pool. `origin` is its home's own note of where it came from; a tick has None."""

    change: Change
    raw: bytes
    origin: Any
    arrived: float


class Rejection(msgspec.Struct):
    """A message that was set aside. `pool` is None if it could not be read that far."""

    pool: str | None
    reason: str
    raw: bytes | None
    origin: Any = None
    time: float = msgspec.field(default_factory=time.time)


class Figures(msgspec.Struct, gc=False):
    """A pool's size after a round, and what the round took."""

    items: int
    population: int
    budget: int
    seconds: float = 0.0
    # From the arrival of the round's oldest change to its commit.
    delay: float = 0.0


class Finished(msgspec.Struct):
    """A round that is not yet durable. It has no selection if it accepted no change, or dropped the pool."""

    pool: str
    # All that it dealt with, in order: accepted, repeated and rejected.
    changes: list[Incoming]
    rejections: list[Rejection] = msgspec.field(default_factory=list)
    # The changes that were repeated or had parts skipped.
    remarks: list[tuple[Incoming, Outcome]] = msgspec.field(default_factory=list)
    dropped: bool = False
    # Set by every accepted drop, even of a pool that did not exist.
    remains: Remains | None = None
    selection: Selection | None = None
    encoded: bytes | None = None
    figures: Figures | None = None
    halted: bool = False
    # For the journal: the round, and before a pool's first round, its empty state.
    entry: bytes = b""
    first_snapshot: bytes = b""


class Commit(msgspec.Struct):
    """What a home must make durable, all or nothing."""

    rounds: list[Finished] = msgspec.field(default_factory=list)
    rejections: list[Rejection] = msgspec.field(default_factory=list)
    records: list[Record] = msgspec.field(default_factory=list)


def address(raw: bytes | None, key: bytes | str | None, limits: Limits) -> tuple[str, Change]:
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
