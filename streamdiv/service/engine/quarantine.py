"""Keeps a change that crashes the search from crashing it again.

A change is suspect if it was in a round that raised an error or ended the process; crashes.py remembers those. A round
with a suspect in it is first tried on a copy of the pool in a child process (trial.py). The changes that fail there
are rejected, and the round then runs with the rest.
"""

import time
from contextlib import AbstractContextManager
from zlib import crc32

import structlog
from msgspec.structs import replace

from streamdiv.service.engine.commit import FinishedRound
from streamdiv.service.engine.crashes import MOST_CRASHES, CrashLog
from streamdiv.service.engine.messages import Incoming
from streamdiv.service.engine.trial import Case, Trial

log = structlog.get_logger()

# A producer that sent one change that kills the process may send others like it, which are not suspect yet. So for
# this long, every round of that pool is tried first.
_QUARANTINE_SECONDS = 600
# Past this many in a round the pool itself is at fault, and more trials would only hold up its shard.
_MOST_CULPRITS = 5


class Quarantine:
    """One for each pool."""

    def __init__(self, pool: str, crash_log: CrashLog) -> None:
        self._seed, self._crash_log = crc32(pool.encode()), crash_log
        self._ends = 0.0

    def applies_to(self, changes: list[Incoming]) -> bool:
        suspect = self._crash_log.has_suspects and self._crash_log.suspects_any(self._checksums(changes))
        return suspect or time.monotonic() < self._ends

    def lift(self) -> None:
        self._ends = 0.0

    def screen(self, finished: FinishedRound, trial: Trial, case: Case | None) -> list[Incoming]:
        """Reject those of the round's changes that crash the search, and return the others."""
        changes = list(finished.changes)
        log.info("trying a round out in a child process, after a crash", pool=finished.pool, changes=len(changes))
        while case and changes and (found := trial.find_culprit(replace(case, changes=[each.raw for each in changes]))):
            if len(finished.rejections) == _MOST_CULPRITS:
                finished.reject(changes, f"over {_MOST_CULPRITS} changes in its round crash the search")
                return []
            position, failure = found
            finished.reject([changes.pop(position)], f"it crashes the search ({failure.cause})")
            if failure.fatal:
                self._ends = time.monotonic() + _QUARANTINE_SECONDS
        # A change can pass every trial and still crash the real round, as when this process is short of memory.
        counts = [self._crash_log.count(checksum) for checksum in self._checksums(changes)]
        if hopeless := [each for each, count in zip(changes, counts, strict=True) if count >= MOST_CRASHES]:
            finished.reject(hopeless, f"its round crashed the search {MOST_CRASHES} times")
            self._crash_log.record(self._checksums(hopeless), crashed=False)
        return [each for each, count in zip(changes, counts, strict=True) if count < MOST_CRASHES]

    def watching(self, changes: list[Incoming]) -> AbstractContextManager[None]:
        return self._crash_log.watching(self._checksums(changes))

    def _checksums(self, changes: list[Incoming]) -> list[int]:
        """No two ticks have the same bytes, so all of a pool's ticks share one checksum."""
        seed = self._seed
        return [seed if each.origin is None else crc32(each.raw, seed) for each in changes]
