"""What comes out of the engine: finished rounds, gathered into commits."""

import msgspec

from streamdiv.schema.selection import Outcome, Selection
from streamdiv.service.engine.messages import Incoming, Rejection
from streamdiv.service.journal.records import Record, Tombstone


class PoolStats(msgspec.Struct, gc=False):
    """A pool's size after a round, and what the round took."""

    items: int
    population: int
    budget: int
    seconds: float = 0.0
    # From the arrival of the round's oldest change to its commit.
    delay: float = 0.0
    # The events that wait for their item.
    waiting: int = 0


class FinishedRound(msgspec.Struct):
    """A round that is not yet durable. It has no selection if it accepted no change, or dropped the pool."""

    pool: str
    # Every change of the round, in order, whether it was accepted, repeated or rejected.
    changes: list[Incoming]
    rejections: list[Rejection] = msgspec.field(default_factory=list)
    # Only for the changes that were repeated or had parts skipped.
    outcomes: list[tuple[Incoming, Outcome]] = msgspec.field(default_factory=list)
    dropped: bool = False
    # Set by every accepted drop, even of a pool that did not exist.
    tombstone: Tombstone | None = None
    selection: Selection | None = None
    encoded: bytes | None = None
    stats: PoolStats | None = None
    halted: bool = False
    # For the journal: the round, and before a pool's first round, its empty state.
    entry: bytes = b""
    first_snapshot: bytes = b""

    def reject(self, changes: list[Incoming], reason: str) -> None:
        self.rejections += [Rejection(self.pool, reason, each.raw, each.origin) for each in changes]


class Commit(msgspec.Struct):
    """What a store must make durable, all or nothing."""

    rounds: list[FinishedRound] = msgspec.field(default_factory=list)
    # Those of the rounds, and those of messages that reached no pool.
    rejections: list[Rejection] = msgspec.field(default_factory=list)
    records: list[Record] = msgspec.field(default_factory=list)
