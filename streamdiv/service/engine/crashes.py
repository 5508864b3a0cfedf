"""Remembers which changes were in a round when it crashed, even if it took the process with it.

Each running round writes its changes' checksums to a memory-mapped file, which the kernel keeps however the process
ends. Whatever is found there at the next start is suspect; quarantine.py says what follows. A kill -9 makes innocent
changes suspect too, and they pass their trial.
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
MOST_CRASHES = 3
_SLOTS = 127 + MOST_CRASHES
_VERSION = 1
# A slot is a version, a count, and that many 32-bit checksums. The first MOST_CRASHES slots carry suspects over to
# the next start: each is in one slot for each of its crashes.
_HEAD = struct.Struct("=B3xI")
_SLOT_BYTES = _HEAD.size + 4 * ROUND_CHANGES


class CrashLog:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._free = list(range(_SLOTS - 1, MOST_CRASHES - 1, -1))
        self._map = mmap.mmap(-1, _SLOTS * _SLOT_BYTES)
        # By checksum, how many crashes the change was in. Oldest first.
        self._counts: dict[int, int] = {}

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
            # The oldest come first, and the slots that carry them over are read before they are written.
            for checksums in filter(None, [self._read(slot) for slot in range(_SLOTS)]):
                self.record(checksums, crashed=True)
            for slot in self._free:
                self._write(slot, [])
            yield

    @property
    def has_suspects(self) -> bool:
        return bool(self._counts)

    def suspects_any(self, checksums: list[int]) -> bool:
        return any(checksum in self._counts for checksum in checksums)

    def count(self, checksum: int) -> int:
        return self._counts.get(checksum, 0)

    def record(self, checksums: Sequence[int], crashed: bool) -> None:
        """Count one more crash against each, or else clear them."""
        with self._lock:
            raised = {checksum: self.count(checksum) + 1 for checksum in checksums}
            others = {checksum: crashes for checksum, crashes in self._counts.items() if checksum not in raised}
            counts = [*others.items(), *(raised.items() if crashed else ())]
            self._counts = dict(counts[-ROUND_CHANGES * _SLOTS :])
            for slot in range(MOST_CRASHES):
                self._write(slot, [checksum for checksum, crashes in counts if crashes > slot][-ROUND_CHANGES:])

    @contextmanager
    def watching(self, checksums: list[int]) -> Iterator[None]:
        """The changes become suspect if the block raises or the process ends in it. Otherwise they are cleared."""
        slot = self._free.pop()
        self._write(slot, checksums)
        try:
            yield
        except Exception:
            self.record(checksums, crashed=True)
            raise
        finally:
            self._write(slot, [])
            self._free.append(slot)
        if self.suspects_any(checksums):
            self.record(checksums, crashed=False)

    def _read(self, slot: int) -> Sequence[int]:
        version, length = _HEAD.unpack_from(self._map, slot * _SLOT_BYTES)
        start = slot * _SLOT_BYTES + _HEAD.size
        return array("I", self._map[start : start + 4 * min(length, ROUND_CHANGES)]) if version == _VERSION else []

    def _write(self, slot: int, checksums: list[int]) -> None:
        data = _HEAD.pack(_VERSION, len(checksums)) + array("I", checksums).tobytes()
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
