"""Rebuilds a pool from its history."""

from collections.abc import Callable

from streamdiv.pool.core import PoolCore
from streamdiv.schema.codec import decode_change
from streamdiv.schema.limits import NO_LIMITS, Limits
from streamdiv.schema.selection import decode_selection
from streamdiv.service.journal.reader import History
from streamdiv.service.journal.records import RoundEntry


def rebuild(history: History, limits: Limits, progress: Callable[[], object]) -> PoolCore:
    """Restore the snapshot and repeat each round. `progress` is called often, and may raise to give up."""
    snapshot = b"".join(history.snapshot)
    history.snapshot.clear()
    # What was accepted once stays accepted, whatever the limits are now.
    core = PoolCore.restore(snapshot, limits=NO_LIMITS)
    for entry in history.rounds:
        progress()
        _repeat(core, entry, progress)
    core.take_warnings()
    core.limits = limits
    return core


def _repeat(core: PoolCore, entry: RoundEntry, progress: Callable[[], object]) -> None:
    published = decode_selection(entry.selection)

    def halt(spent: int) -> bool:
        progress()
        return entry.halted and spent >= published.evaluations

    for raw in entry.changes:
        core.apply(decode_change(raw, NO_LIMITS))
    core.optimize(halt=halt)
    # Another machine or release may search differently; what was published is what counts.
    core.adopt(published)
