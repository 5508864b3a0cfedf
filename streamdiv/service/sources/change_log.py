"""For `streamdiv map`: the changes of several inputs as one log in time order. The daemon does not use it."""

import math
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import msgspec

from streamdiv.schema.changes import Drop
from streamdiv.schema.codec import decode_change
from streamdiv.schema.limits import NO_LIMITS
from streamdiv.service.sources.source import Mapped


class ChangeLog:
    """SQLite does the sorting, in temporary files once the changes outgrow its cache."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        """Each pool starts with `settings`, so that a replay has those that the daemon would give it."""
        self._settings = settings
        self._database = sqlite3.connect("")
        self._database.execute("CREATE TABLE changes (time REAL, pool TEXT, raw BLOB)")

    def close(self) -> None:
        self._database.close()

    def add(self, changes: Iterable[Mapped]) -> None:
        """Add one input. A change with no time stays behind the one before it."""

        def rows() -> Iterator[tuple[float, str, bytes]]:
            time = -math.inf
            for change in changes:
                time = time if change.time is None else change.time
                yield time, change.pool, change.raw

        self._database.executemany("INSERT INTO changes VALUES (?, ?, ?)", rows())

    def lines(self) -> Iterator[bytes]:
        configured = set()
        for pool, raw in self._database.execute("SELECT pool, raw FROM changes ORDER BY time, rowid"):
            if b'"drop"' in raw and isinstance(decode_change(raw, NO_LIMITS), Drop):
                configured.discard(pool)
            elif self._settings and pool not in configured:
                configured.add(pool)
                yield msgspec.json.encode({"pool": pool, "type": "configure", **self._settings}) + b"\n"
            yield raw + b"\n"
