"""Remembers which changes were in a round when it crashed, even if it took the process with it.

Each running round notes its changes' checksums in a memory-mapped file, which the kernel keeps however the process
ends. Whatever is found there at start is suspect, and gets a trial (trial.py) when it comes again. A kill -9 makes
innocent changes suspect, and they pass their trial.
"""

import fcntl
import mmap
import os
import struct
import threading
from array import array
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

import structlog

log = structlog.get_logger()

ROUND_CHANGES = 4096
_SLOTS = 128
_VERSION = 1
# A slot is a version, a count, and that many 32-bit checksums. Slot 0 carries suspects over to the next start.
_HEAD = struct.Struct("=B3xI")
_SLOT_BYTES = _HEAD.size + 4 * ROUND_CHANGES


class Suspects:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._free = list(range(_SLOTS - 1, 0, -1))
        self._map = mmap.mmap(-1, _SLOTS * _SLOT_BYTES)
        # Oldest first.
        self._marks: dict[int, None] = {}

    @contextmanager
    def kept_in(self, folder: Path) -> Iterator[None]:
        """Take over what an earlier process left in `folder`, and keep the notes there from now on."""
        with ExitStack() as stack:
            try:
                file = _claim(folder)
                stack.callback(os.close, file)
                # Closing would not be enough, since the map holds a duplicate.
                stack.callback(fcntl.flock, file, fcntl.LOCK_UN)
                self._map = mmap.mmap(file, _SLOTS * _SLOT_BYTES)
            except OSError as error:
                log.warning("cannot remember a change that kills the process; see --state-dir", error=str(error))
            self.add([mark for slot in range(_SLOTS) for mark in self._read(slot)])
            for slot in self._free:
                self._write(slot, [])
            yield

    def include_any(self, marks: list[int]) -> bool:
        return bool(self._marks) and any(mark in self._marks for mark in marks)

    def add(self, marks: list[int]) -> None:
        with self._lock:
            self._keep([*self._marks, *marks])

    def clear(self, marks: list[int]) -> None:
        with self._lock:
            cleared = set(marks)
            self._keep([mark for mark in self._marks if mark not in cleared])

    @contextmanager
    def running(self, marks: list[int]) -> Iterator[None]:
        """If the process ends inside this block, the next one suspects `marks`."""
        slot = self._free.pop()
        self._write(slot, marks)
        try:
            yield
        finally:
            self._write(slot, [])
            self._free.append(slot)

    def _keep(self, marks: list[int]) -> None:
        self._marks = dict.fromkeys(marks[-ROUND_CHANGES * _SLOTS :])
        self._write(0, marks[-ROUND_CHANGES:])

    def _read(self, slot: int) -> Sequence[int]:
        version, marks = _HEAD.unpack_from(self._map, slot * _SLOT_BYTES)
        start = slot * _SLOT_BYTES + _HEAD.size
        return array("I", self._map[start : start + 4 * min(marks, ROUND_CHANGES)]) if version == _VERSION else []

    def _write(self, slot: int, marks: list[int]) -> None:
        data = _HEAD.pack(_VERSION, len(marks)) + array("I", marks).tobytes()
        self._map[slot * _SLOT_BYTES : slot * _SLOT_BYTES + len(data)] = data


def _claim(folder: Path) -> int:
    """Open the first file that no living process holds. Kafka workers on one machine may share a folder."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for number in count(1):
        file = os.open(folder / f"running-{number}", os.O_RDWR | os.O_CREAT, 0o600)
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # Real zeros, since touching a hole in a mapped file on a full disk is a fatal signal.
            size = os.fstat(file).st_size
            os.pwrite(file, bytes(max(0, _SLOTS * _SLOT_BYTES - size)), size)
            if os.fstat(file).st_size < _SLOTS * _SLOT_BYTES:
                raise OSError("no space is left")
        except OSError as error:
            os.close(file)
            if not isinstance(error, BlockingIOError):
                raise
        else:
            break
    return file
