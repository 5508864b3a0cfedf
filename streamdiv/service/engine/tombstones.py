"""Bounds the tombstones of a shard: the change ids that it keeps of dropped pools, so that a retry is not applied."""

from collections.abc import Callable

from streamdiv.service.journal.records import Tombstone

MOST_POOLS = 10_000
MOST_IDS = 200_000


class Tombstones:
    """The dropped pools whose ids are kept, oldest first."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}
        self._ids = 0

    def note(self, pool: str, tombstone: Tombstone | None) -> None:
        self._ids -= self._counts.pop(pool, 0)
        if tombstone and tombstone.ids:
            self._counts[pool] = len(tombstone.ids)
            self._ids += len(tombstone.ids)

    def trim(self, erase: Callable[[str], bool]) -> None:
        """Erase the oldest until the rest are within the limits. `erase` returns False for one that has to stay."""
        while len(self._counts) > MOST_POOLS or self._ids > MOST_IDS:
            if (pool := next(filter(erase, self._counts), None)) is None:
                return
            self.note(pool, None)
