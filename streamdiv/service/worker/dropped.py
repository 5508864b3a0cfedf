"""Bounds what a shard keeps of its dropped pools."""

from collections.abc import Callable

from streamdiv.service.journal.records import Remains

MOST_POOLS = 10_000
MOST_IDS = 200_000


class Dropped:
    """The dropped pools whose ids are kept, oldest first."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}
        self._ids = 0

    def note(self, pool: str, remains: Remains | None) -> None:
        self._ids -= self._counts.pop(pool, 0)
        if remains and remains.ids:
            self._counts[pool] = len(remains.ids)
            self._ids += len(remains.ids)

    def trim(self, forget: Callable[[str], bool]) -> None:
        """`forget` may refuse for now."""
        while len(self._counts) > MOST_POOLS or self._ids > MOST_IDS:
            if (pool := next(filter(forget, self._counts), None)) is None:
                return
            self.note(pool, None)
