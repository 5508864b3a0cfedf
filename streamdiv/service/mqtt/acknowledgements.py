"""The order in which durable messages are acknowledged."""

import time
from collections import OrderedDict
from collections.abc import Iterable

_PATIENCE_SECONDS = 1


class Acknowledgements:
    """MQTT asks for the order of arrival. We let messages pass a slow one, or the broker's window would fill."""

    def __init__(self) -> None:
        self._arrivals: OrderedDict[int, float] = OrderedDict()
        self._durable: set[int] = set()

    def expect(self, mid: int) -> None:
        self._arrivals[mid] = time.monotonic()

    def allow(self, mids: Iterable[int]) -> None:
        self._durable.update(mid for mid in mids if mid in self._arrivals)

    def take(self, everything: bool) -> list[int]:
        """The messages to acknowledge now. With `everything`, none that is durable waits for its turn."""
        due, overdue = [], time.monotonic() - _PATIENCE_SECONDS
        for mid, arrived in self._arrivals.items():
            if mid in self._durable:
                due.append(mid)
            elif len(due) == len(self._durable) or not (everything or arrived < overdue):
                break
        for mid in due:
            del self._arrivals[mid]
        self._durable.difference_update(due)
        return due
