"""Counts the changes that a shard has taken in and not yet committed, against the two --max-queue limits."""

from collections.abc import Sequence

from streamdiv.service.engine.messages import Incoming, Rejection


class Backlog:
    def __init__(self, most_changes: int, most_bytes: int) -> None:
        self._most_changes, self._most_bytes = most_changes, most_bytes
        self.changes = self._bytes = 0

    def add(self, changes: Sequence[Incoming | Rejection], sign: int = 1) -> None:
        self.changes += sign * len(changes)
        self._bytes += sign * _size(changes)

    @property
    def full(self) -> bool:
        return self.changes >= self._most_changes or self._bytes >= self._most_bytes

    @property
    def room(self) -> int:
        """How many more changes fit, if they are small."""
        return self._most_changes - self.changes

    def share(self, changes: Sequence[Incoming]) -> float:
        """How much of the limit these take up."""
        return max(len(changes) / self._most_changes, _size(changes) / self._most_bytes)


def _size(changes: Sequence[Incoming | Rejection]) -> int:
    return sum([len(each.raw or b"") for each in changes])
