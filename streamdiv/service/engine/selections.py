"""The latest committed selection of every pool, and who is told when one changes. Lives on the event loop."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from operator import methodcaller
from typing import Literal

import msgspec
import structlog

from streamdiv.schema.selection import Selection, decode_selection, encode_selection
from streamdiv.service.engine.commit import Commit, PoolStats
from streamdiv.service.engine.messages import Rejection

log = structlog.get_logger()

_REJECTIONS_A_SECOND = 10


class Published(msgspec.Struct):
    """A committed selection. Only a pool that this worker holds has `stats`."""

    selection: Selection
    encoded: bytes
    cause: Literal["round", "restore", "elsewhere"]
    stats: PoolStats | None
    time: float = msgspec.field(default_factory=time.time)

    @property
    def held_here(self) -> bool:
        return self.stats is not None


class Listener:
    """Override what is of interest. The methods are called after the commit, and must not block."""

    def selected(self, published: Published) -> None:
        """A pool has a new selection, or has been restored."""

    def dropped(self, pool: str, here: bool) -> None:
        """A pool was deleted, by this worker or by another."""

    def released(self, pool: str) -> None:
        """This worker no longer holds the pool. Its selection stands."""

    def rejected(self, rejection: Rejection) -> None:
        """This worker rejected a message."""


class Selections:
    def __init__(self) -> None:
        self._latest: dict[str, Published] = {}
        self._listeners: list[Listener] = []

    def latest(self, pool: str) -> Published | None:
        return self._latest.get(pool)

    def pools(self) -> list[Published]:
        """In the order in which they first appeared."""
        return list(self._latest.values())

    @contextmanager
    def listening(self, listener: Listener) -> Iterator[None]:
        self._listeners = [*self._listeners, listener]
        try:
            yield
        finally:
            self._listeners = [other for other in self._listeners if other is not listener]

    def publish(self, commit: Commit) -> None:
        now = time.time()
        for finished in commit.rounds:
            if finished.dropped:
                self._drop(finished.pool, here=True)
            elif finished.selection and finished.encoded and finished.stats:
                finished.stats.delay = max(0.0, now - finished.changes[0].arrived)
                self._show(Published(finished.selection, finished.encoded, "round", finished.stats))
        for rejection in commit.rejections:
            self._tell(methodcaller("rejected", rejection))

    def restored(self, selection: Selection, stats: PoolStats) -> None:
        self._show(Published(selection, encode_selection(selection), "restore", stats))

    def follow(self, pool: str, encoded: bytes | None) -> None:
        """Show what a pool's owner committed, or None for a drop. Ignored for a pool that is held here."""
        shown = self._latest.get(pool)
        if shown is not None and (shown.held_here or shown.encoded == encoded):
            return
        if encoded is None:
            self._drop(pool, here=False)
            return
        try:
            selection = decode_selection(encoded)
        except msgspec.DecodeError as error:
            log.warning("ignoring a selection that cannot be read", pool=pool, error=str(error))
        else:
            if selection.pool == pool:
                self._show(Published(selection, encoded, "elsewhere", None))

    def release(self, pool: str) -> None:
        if (shown := self._latest.get(pool)) is not None:
            self._latest[pool] = msgspec.structs.replace(shown, cause="elsewhere", stats=None)
            self._tell(lambda listener: listener.released(pool))

    def _drop(self, pool: str, here: bool) -> None:
        if self._latest.pop(pool, None) is not None or here:
            self._tell(lambda listener: listener.dropped(pool, here))

    def _show(self, published: Published) -> None:
        self._latest[published.selection.pool] = published
        self._tell(lambda listener: listener.selected(published))

    def _tell(self, call: Callable[[Listener], None]) -> None:
        for listener in self._listeners:
            try:
                call(listener)
            except Exception:
                # The commit is durable, and the other listeners must still hear of it.
                log.exception("a listener failed", listener=type(listener).__name__)


class RejectionLog(Listener):
    """Logs rejections, but not a flood of them."""

    def __init__(self) -> None:
        self._second = self._logged = self._unlogged = 0

    def rejected(self, rejection: Rejection) -> None:
        if (second := int(time.monotonic())) != self._second:
            self._second, self._logged = second, 0
        if self._logged == _REJECTIONS_A_SECOND:
            self._unlogged += 1
            return
        more = {"unlogged_before": self._unlogged} if self._unlogged else {}
        log.warning("rejected a change", pool=rejection.pool, reason=rejection.reason, **more)
        self._logged, self._unlogged = self._logged + 1, 0
