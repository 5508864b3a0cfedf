"""The latest committed selection of every pool, and who is told when one changes. Lives on the event loop."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal

import msgspec
import structlog

from streamdiv.schema.selection import Selection, decode_selection, encode_selection
from streamdiv.service.worker.rounds import Figures, Rejection

log = structlog.get_logger()


class Published(msgspec.Struct):
    """A committed selection. Only a pool that this worker holds has `figures`."""

    selection: Selection
    encoded: bytes
    cause: Literal["round", "restore", "elsewhere"]
    figures: Figures | None
    time: float = msgspec.field(default_factory=time.time)


class Listener:
    """Override what is of interest. The methods are called after the commit, and must not block."""

    def selected(self, published: Published) -> None:
        """A pool has a new selection, or has been restored."""

    def dropped(self, pool: str, here: bool) -> None:
        """A pool was deleted, by this worker or by another."""

    def released(self, pool: str) -> None:
        """This worker no longer holds the pool. Its selection stands."""

    def rejected(self, rejection: Rejection) -> None:
        """This worker set a message aside."""


class Board:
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

    def publish(self, selection: Selection, encoded: bytes, figures: Figures) -> None:
        self._show(Published(selection, encoded, "round", figures))

    def restored(self, selection: Selection, figures: Figures) -> None:
        self._show(Published(selection, encode_selection(selection), "restore", figures))

    def follow(self, pool: str, encoded: bytes | None) -> None:
        """Show what a pool's owner committed, or None for a drop. For a pool held here, this is old news."""
        shown = self._latest.get(pool)
        if shown is not None and (shown.figures is not None or shown.encoded == encoded):
            return
        if encoded is None:
            self.drop(pool, here=False)
            return
        try:
            selection = decode_selection(encoded)
        except msgspec.DecodeError as error:
            log.warning("ignoring a selection that cannot be read", pool=pool, error=str(error))
        else:
            if selection.pool == pool:
                self._show(Published(selection, encoded, "elsewhere", None))

    def drop(self, pool: str, here: bool = True) -> None:
        if self._latest.pop(pool, None) is not None or here:
            self._tell(lambda listener: listener.dropped(pool, here))

    def release(self, pool: str) -> None:
        if (shown := self._latest.get(pool)) is not None:
            self._latest[pool] = msgspec.structs.replace(shown, cause="elsewhere", figures=None)
            self._tell(lambda listener: listener.released(pool))

    def reject(self, rejection: Rejection) -> None:
        self._tell(lambda listener: listener.rejected(rejection))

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
