"""Each item's topic weights, as one sparse matrix."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import Floats, Ints, State, grown, renumbered, room_for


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
        self._start: Ints = np.zeros(0, np.int64)
        self._length: Ints = np.zeros(0, np.int64)
        self._column: Ints = np.zeros(0, np.int64)
        self._amount: Floats = np.zeros(0)
        self._used = self._live = 0
        self._numbers: dict[str, int] = {}
        self._matches: dict[str, list[bool]] = {}

    @property
    def nbytes(self) -> int:
        return 16 * len(self._column) + 120 * len(self._numbers)

    def reserve(self, slots: int) -> None:
        self._start, self._length = grown(self._start, slots), grown(self._length, slots)

    def set(self, slot: int, weights: Mapping[str, float]) -> None:
        if not weights and not self._length[slot]:
            return
        self._live += len(weights) - self._length.item(slot)
        self._length[slot] = 0
        if self._used > 2 * self._live + 256:
            self.restore(self.state(len(self._start)))
            self._live += len(weights)
        start, end = self._used, self._used + len(weights)
        room = room_for(end, len(self._column))
        self._column, self._amount = grown(self._column, room), grown(self._amount, room)
        self._column[start:end] = [self._numbers.setdefault(name, len(self._numbers)) for name in weights]
        self._amount[start:end] = list(weights.values())
        self._start[slot], self._length[slot], self._used = start, len(weights), end

    def rows(self, slots: Ints, prefix: str) -> Rows:
        """The weights of the topics that start with `prefix`, with columns only for those in use."""
        length = self._length[slots]
        start = np.concatenate([[0], length.cumsum()])
        entries = np.arange(start[-1]) + np.repeat(self._start[slots] - start[:-1], length)
        if prefix:
            kept = self._matching(prefix)[self._column[entries]]
            start, entries = np.concatenate([[0], kept.cumsum()])[start], entries[kept]
        topics, column = renumbered(self._column[entries], len(self._numbers))
        return Rows(start, column, self._amount[entries], topics)

    def totals(self) -> Floats:
        """Each topic's sum over the pool, by the pool's own numbers."""
        rows = self.rows(np.arange(len(self._start)), "")
        return np.bincount(rows.topics[rows.column], rows.amount, len(self._numbers)).astype(float)

    def _matching(self, prefix: str) -> np.ndarray:
        if prefix not in self._matches and len(self._matches) > 64:
            self._matches.clear()
        known = self._matches.setdefault(prefix, [])
        if len(known) < len(self._numbers):
            known += [name.startswith(prefix) for name in list(self._numbers)[len(known) :]]
        return np.array(known, bool)

    def state(self, span: int) -> State:
        rows, names = self.rows(np.arange(span), ""), list(self._numbers)
        used = [names[topic] for topic in rows.topics.tolist()]
        return {"names": used, "start": rows.start, "column": rows.column, "amount": rows.amount}

    def restore(self, state: State) -> None:
        self._start, self._length = state["start"][:-1], np.diff(state["start"])
        self._column, self._amount = state["column"], state["amount"]
        self._used = self._live = len(self._column)
        self._numbers = {name: number for number, name in enumerate(state["names"])}
        self._matches = {}
