"""CPU time without numba's compiling and loading, which a process does once and which would fall on its first run."""

from time import process_time
from typing import Any

from numba.core import event


class SearchClock(event.Listener):  # type: ignore[misc]  # numba has no type information
    def __init__(self) -> None:
        self._depth = 0
        self._compiling = 0.0

    def __call__(self) -> float:
        return process_time() - self._compiling

    def listening(self) -> Any:
        return event.install_listener("numba:compiler_lock", self)

    def on_start(self, _event: object) -> None:
        if not self._depth:
            self._compiling -= process_time()
        self._depth += 1

    def on_end(self, _event: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._compiling += process_time()
