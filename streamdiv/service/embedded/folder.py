"""The journal in a local folder: one log for all pools, in numbered segment files, so that a commit is one fsync.

Space is won back a segment at a time: what still counts in the oldest is appended to the log, and the file deleted.
The lock file notes where the last commit ended, since a file that was cut later looks like one torn by a crash.
Every method blocks, and only one may run at a time.
"""

import fcntl
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from zlib import crc32

from streamdiv.schema.errors import Damaged, StreamdivError
from streamdiv.service.embedded.frames import Frame, pack_frame, read_frames
from streamdiv.service.journal.reader import Journal
from streamdiv.service.journal.records import Record

SEGMENT_BYTES = 8 * 2**20
_SPARE_BYTES = 2**20


class Folder:
    """A state folder that this process alone may write."""

    def __init__(self, path: Path, segment_bytes: int = SEGMENT_BYTES) -> None:
        self.path = path
        self._segment_bytes = segment_bytes
        self._lock = _lock(path)
        self._file: int | None = None
        # The length of each segment, oldest first; and the segment and size of each key's latest value.
        self._sizes: dict[int, int] = {}
        self._live: dict[bytes, tuple[int, int]] = {}
        self._live_bytes = 0
        self._failed_bytes = 0

    def open(self, progress: Callable[[], object] = lambda: None) -> tuple[Journal, int]:
        """Read the journal and cut off a torn tail, whose length is returned too. Damage raises, and alters nothing."""
        journal = Journal()
        self._sizes = dict.fromkeys(_list_segments(self.path), 0)
        for segment, frame in _scan(self.path, list(self._sizes), _read_end(self.path)):
            progress()
            self._account(segment, frame.records, frame.end)
            for key, value in frame.records:
                journal.add(key, value)
        if not self._sizes:
            self._begin_segment(1)
            return journal, 0
        self._file = os.open(_segment_path(self.path, self._head), os.O_WRONLY)
        torn = os.fstat(self._file).st_size - self._sizes[self._head]
        # Also makes durable what a killed process wrote but never synced, before any of it is published.
        self._cut_back()
        self._write_end()
        return journal, torn

    def append(self, records: list[Record]) -> None:
        """Make the records durable, all or none. After an OSError, call `probe` until it passes."""
        self._append(records, oldest=next(iter(self._sizes)))

    @property
    def wasteful(self) -> bool:
        """Whether over half the log no longer counts."""
        return len(self._sizes) > 1 and sum(self._sizes.values()) > 2 * (self._live_bytes + self._segment_bytes)

    def compact(self) -> None:
        """Retire the oldest segment."""
        oldest = next(iter(self._sizes))
        path = _segment_path(self.path, oldest)
        kept: list[Record] = []
        # Under a steady stream of changes nothing in it counts any more, and reading it would only hold up commits.
        if any(segment == oldest for segment, _ in self._live.values()):
            latest = {key: value for frame in _read_whole(path) for key, value in frame.records}
            kept = [(key, value) for key, value in latest.items() if self._live.get(key, (0,))[0] == oldest]
        self._append(kept, oldest=oldest + 1)
        path.unlink()
        del self._sizes[oldest]
        _sync_folder(self.path)

    def probe(self) -> None:
        """Raise OSError unless there is room for the write that failed, and some to spare."""
        try:
            self._cut_back()
            self._write(bytes(self._failed_bytes + _SPARE_BYTES))
        finally:
            self._cut_back()

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)
        os.close(self._lock)

    @property
    def _head(self) -> int:
        return next(reversed(self._sizes))

    def _append(self, records: list[Record], oldest: int) -> None:
        if self._sizes[self._head] >= self._segment_bytes:
            self._begin_segment(self._head + 1)
        frame = pack_frame(oldest, self._sizes.get(self._head - 1, 0), records)
        try:
            self._write(frame)
        except OSError:
            self._failed_bytes = len(frame)
            with suppress(OSError):
                self._cut_back()
            raise
        self._account(self._head, records, self._sizes[self._head] + len(frame))
        self._write_end()

    def _write(self, data: bytes) -> None:
        assert self._file is not None
        done = 0
        while done < len(data):
            done += os.pwrite(self._file, memoryview(data)[done:], self._sizes[self._head] + done)
        _sync(self._file)

    def _cut_back(self) -> None:
        assert self._file is not None
        os.ftruncate(self._file, self._sizes[self._head])
        _sync(self._file)

    def _begin_segment(self, number: int) -> None:
        file = os.open(_segment_path(self.path, number), os.O_WRONLY | os.O_CREAT, 0o600)
        try:
            _sync_folder(self.path)
        except OSError:
            os.close(file)
            _segment_path(self.path, number).unlink()
            raise
        if self._file is not None:
            os.close(self._file)
        self._file, self._sizes[number] = file, 0

    def _write_end(self) -> None:
        """Not synced: after a power cut the note may be behind the journal, which is harmless, but never ahead."""
        note = b"%010d %015d" % (self._head, self._sizes[self._head])
        with suppress(OSError):
            os.pwrite(self._lock, b"%b %08x\n" % (note, crc32(note)), 0)

    def _account(self, segment: int, records: list[Record], end: int) -> None:
        self._sizes[segment] = end
        for key, value in records:
            self._live_bytes -= self._live.pop(key, (0, 0))[1]
            if value is not None:
                self._live[key] = segment, len(key) + len(value)
                self._live_bytes += len(key) + len(value)


def read_folder(path: Path, wanted: Callable[[bytes], bool] = lambda key: True) -> Journal:
    """Read the records with the keys wanted, altering nothing. A daemon may be writing meanwhile."""
    while True:
        # The note first, so that the segments are at least as new.
        journal, end, segments = Journal(), _read_end(path), _list_segments(path)
        if not segments:
            raise StreamdivError(f"{path} holds no journal")
        try:
            for _, frame in _scan(path, segments, end):
                for key, value in frame.records:
                    if wanted(key):
                        journal.add(key, value)
        except (FileNotFoundError, Damaged):
            # A segment was retired under us, and its records may be in one that we did not list.
            if segments == _list_segments(path):
                raise
        else:
            return journal


def _scan(folder: Path, segments: list[int], committed: tuple[int, int]) -> Iterator[tuple[int, Frame]]:
    """Every frame with its segment. Only the last segment may have a torn tail, and none may be missing."""
    oldest, (newest, length) = 1, committed
    ends: dict[int, int] = {}
    for segment in segments:
        path = _segment_path(folder, segment)
        for frame in read_frames(path.read_bytes(), str(path)) if segment == segments[-1] else _read_whole(path):
            if (end := ends.get(segment - 1, frame.previous_bytes)) < frame.previous_bytes:
                raise Damaged(f"{_segment_path(folder, segment - 1)} is cut short at byte {end:,}")
            oldest, ends[segment] = frame.oldest, frame.end
            yield segment, frame
    for needed in range(oldest, max([newest, *segments]) + 1):
        if needed not in segments:
            raise Damaged(f"{_segment_path(folder, needed)} is missing")
    if newest >= oldest and (end := ends.get(newest, 0)) < length:
        raise Damaged(f"{_segment_path(folder, newest)} is cut short at byte {end:,}; {length:,} bytes were committed")


def _read_end(folder: Path) -> tuple[int, int]:
    """The segment and the byte at which a commit is known to have ended. Release 0.1 noted only the segment."""
    with suppress(FileNotFoundError):
        if found := re.match(rb"((\d{10})(?: (\d{15}))?) ?(\w*)", (folder / "lock").read_bytes()):
            return int(found[2]), int(found[3] or 0) if found[4] == b"%08x" % crc32(found[1]) else 0
    return 0, 0


def _read_whole(path: Path) -> list[Frame]:
    data = path.read_bytes()
    frames = list(read_frames(data, str(path)))
    end = frames[-1].end if frames else 0
    if end < len(data) or not frames:
        raise Damaged(f"{path}: the frame at byte {end:,} is cut short, though later segments follow")
    return frames


def _list_segments(folder: Path) -> list[int]:
    return sorted(int(path.stem) for path in folder.glob("[0-9]" * 10 + ".journal"))


def _segment_path(folder: Path, number: int) -> Path:
    return folder / f"{number:010}.journal"


def _lock(folder: Path) -> int:
    """The kernel lets go of this lock however the process ends."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    file = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(file)
        raise StreamdivError(f"{folder} is in use by another streamdiv; stop it, or give another --state-dir") from None
    with suppress(PermissionError):
        _sync_folder(folder.parent)
    return file


def _sync(file: int) -> None:
    if hasattr(fcntl, "F_FULLFSYNC"):
        # On macOS, fsync stops at the drive's cache.
        fcntl.fcntl(file, fcntl.F_FULLFSYNC)
    else:
        os.fdatasync(file)


def _sync_folder(folder: Path) -> None:
    file = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(file)
    finally:
        os.close(file)
