"""Each item's topic weights, as one sparse matrix."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import (
    NO_FLOATS,
    NOTHING,
    Bools,
    Floats,
    Ints,
    State,
    grown,
    renumbered,
    room_for,
)
from streamdiv.problem.jit import kernel


class Rows(NamedTuple):
    """Some items' weights. Item i has the entries from `start[i]` up to `start[i + 1]`."""

    start: Ints
    column: Ints
    amount: Floats
    # The pool's own number for each column.
    topics: Ints


class Topics:
    """Rows are appended, and packed again when half of the entries are out of date."""

    def __init__(self) -> None:
        self._slots = 0
        # By slot, once any item has a weight.
        self._start = self._length = self._column = NOTHING
        self._amount: Floats = NO_FLOATS
        self._used = self._live = 0
        self._numbers: dict[str, int] = {}
        self.names: list[str] = []
        self._matches: dict[str | tuple[str, ...], Bools] = {}

    @property
    def nbytes(self) -> int:
        return 16 * len(self._column) + 120 * len(self._numbers)

    def reserve(self, slots: int) -> None:
        self._slots = slots
        if len(self._start):
            self._start, self._length = grown(self._start, slots), grown(self._length, slots)

    def set(self, slot: int, weights: Mapping[str, float]) -> None:
        if not weights and not (self._live and self._length[slot]):
            return
        self._start, self._length = grown(self._start, self._slots), grown(self._length, self._slots)
        self._live += len(weights) - self._length.item(slot)
        self._length[slot] = 0
        if self._used > 2 * self._live + 256:
            self.restore(self.state(len(self._start)))
            self._live += len(weights)
            self._start, self._length = grown(self._start, self._slots), grown(self._length, self._slots)
        self.names += [name for name in weights if name not in self._numbers]
        start, end = self._used, self._used + len(weights)
        room = room_for(end, len(self._column))
        self._column, self._amount = grown(self._column, room), grown(self._amount, room)
        self._column[start:end] = [self._numbers.setdefault(name, len(self._numbers)) for name in weights]
        self._amount[start:end] = list(weights.values())
        self._start[slot], self._length[slot], self._used = start, len(weights), end

    def weights(self, slot: int) -> dict[str, float]:
        entries = slice(self._start[slot], self._start[slot] + self._length[slot]) if self._live else slice(0)
        names = map(self.names.__getitem__, self._column[entries].tolist())
        return dict(zip(names, self._amount[entries].tolist(), strict=True))

    def holders(self, names: Iterable[str]) -> Bools:
        """By slot, whether the item has a weight for one of `names`."""
        wanted, found = np.zeros(len(self.names), bool), np.zeros(self._slots, bool)
        wanted[[self._numbers[name] for name in names if name in self._numbers]] = True
        _holders(self._start, self._length, self._column, wanted, found)
        return found

    def rows(self, slots: Ints, prefix: str | tuple[str, ...]) -> Rows:
        """The weights of the topics that start with `prefix`, with columns only for those in use."""
        if not self._live:
            return Rows(np.zeros(len(slots) + 1, np.int64), NOTHING, NO_FLOATS, NOTHING)
        length = self._length[slots]
        start = np.concatenate([[0], length.cumsum()])
        entries = np.arange(start[-1]) + np.repeat(self._start[slots] - start[:-1], length)
        if prefix:
            kept = self.starting(prefix)[self._column[entries]]
            start, entries = np.concatenate([[0], kept.cumsum()])[start], entries[kept]
        topics, column = renumbered(self._column[entries], len(self._numbers))
        return Rows(start, column, self._amount[entries], topics)

    def totals(self, eligible: Bools) -> Floats:
        """Each topic's sum over the eligible items, by the pool's own numbers."""
        rows = self.rows(eligible.nonzero()[0], "")
        return np.bincount(rows.topics[rows.column], rows.amount, len(self._numbers)).astype(float)

    def starting(self, prefix: str | tuple[str, ...]) -> Bools:
        """By the pool's own numbers, whether the name starts with `prefix`."""
        if prefix not in self._matches and len(self._matches) > 64:
            self._matches.clear()
        known = self._matches.get(prefix, np.zeros(0, bool))
        if len(known) < len(self.names):
            new = [name.startswith(prefix) for name in self.names[len(known) :]]
            known = self._matches[prefix] = np.concatenate([known, new])
        return known

    def state(self, span: int) -> State:
        if not self._live:
            return {"names": []}
        rows = self.rows(np.arange(span), "")
        used = [self.names[topic] for topic in rows.topics.tolist()]
        return {"names": used, "start": rows.start, "column": rows.column, "amount": rows.amount}

    def restore(self, state: State) -> None:
        self.names, self._matches = state["names"], {}
        self._numbers = {name: number for number, name in enumerate(self.names)}
        self._start = self._length = self._column = NOTHING
        if self.names:
            self._start, self._length = state["start"][:-1], np.diff(state["start"])
            self._column, self._amount = state["column"], state["amount"]
        self._used = self._live = len(self._column)


@kernel
def _holders(start: Ints, length: Ints, column: Ints, wanted: Bools, found: Bools) -> None:
    for slot in range(len(start)):
        for entry in range(start[slot], start[slot] + length[slot]):
            found[slot] |= wanted[column[entry]]
