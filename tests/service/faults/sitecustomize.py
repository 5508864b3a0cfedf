"""Puts faults into a real daemon, and into its trials, when this folder is on PYTHONPATH.

An item named in CRASHES breaks the search of the pool that holds it. KILL_AT names a moment around the first snapshot
at which the process kills itself. While the file HOLD_RESTORE exists, a restore waits after its first round.
"""

import ctypes
import os
import signal
import time
from pathlib import Path

from streamdiv.pool.core import PoolCore
from streamdiv.service.embedded.folder import Folder
from streamdiv.service.engine import outbox
from streamdiv.service.journal import records, restore

CRASHES = {
    "raises": lambda: 1 / 0,
    "segfaults": lambda: ctypes.string_at(0),
    "hangs": lambda: time.sleep(600),
}


def before(owner, name):
    def patch(fault):
        original = getattr(owner, name)

        def patched(*arguments, **keywords):
            fault(*arguments)
            return original(*arguments, **keywords)

        setattr(owner, name, patched)

    return patch


@before(PoolCore, "optimize")
def crash(core, *_):
    for item in set(core.top(1000)) & CRASHES.keys():
        CRASHES[item]()


if moment := os.environ.get("KILL_AT"):
    # Small chunks, one to a commit, so that a snapshot has a middle.
    records.CHUNK_BYTES = outbox._SNAPSHOT_BYTES = 200
    seen = []

    @before(Folder, "append")
    def watch(_folder, batch):
        chunks = [records.unpack_chunk(key, value) for key, value in batch if value]
        seen[:] = [chunk for chunk in chunks if chunk.kind == records.Kind.SNAPSHOT and chunk.number > 0]

    write = Folder._write

    def write_and_die(folder, data):
        now = {
            "before": any(chunk.part == 0 for chunk in seen),
            "between": any(chunk.part == 2 for chunk in seen),
            "torn": any(chunk.part == chunk.parts - 1 for chunk in seen),
            "after": any(chunk.part == chunk.parts - 1 for chunk in seen),
        }[moment]
        write(folder, {"before": b"", "torn": data[: len(data) // 2]}.get(moment, data) if now else data)
        if now:
            os.kill(os.getpid(), signal.SIGKILL)

    Folder._write = write_and_die


if hold := os.environ.get("HOLD_RESTORE"):

    @before(restore, "_repeat")
    def wait(core, _entry, progress):
        while core.seq and Path(hold).exists():
            Path(hold).write_text("reached")
            progress()
            time.sleep(0.01)
