"""Tries suspect changes on a copy of their pool, in a child process that may safely crash or hang."""

import os
import select
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from time import monotonic

import msgspec

from streamdiv.pool.core import PoolCore
from streamdiv.schema.codec import decode_change
from streamdiv.schema.errors import Rejected
from streamdiv.schema.limits import Limits

# A crash that a huge budget needs longer than this to reach is not found by a trial.
_MOST_EVALUATIONS = 10**9


class Case(msgspec.Struct):
    snapshot: bytes
    changes: list[bytes]
    limits: Limits
    latest_time: float


def find_culprit(case: Case, patience: float, progress: Callable[[], object]) -> tuple[int, str] | None:
    """The position of the first change with which the round fails, and how it fails. None if the round passes.

    A child that shows no progress for `patience` seconds has failed. `progress` may raise to give up.
    """
    good, bad = 0, len(case.changes)
    failure = _try(case, patience, progress)
    if failure is None:
        return None
    while bad - good > 1:
        middle = (good + bad) // 2
        if sooner := _try(msgspec.structs.replace(case, changes=case.changes[:middle]), patience, progress):
            bad, failure = middle, sooner
        else:
            good = middle
    return bad - 1, failure


def _try(case: Case, patience: float, progress: Callable[[], object]) -> str | None:
    # -P: the working folder must not be able to stand in for our modules. Its own session keeps Ctrl-C away.
    command = [sys.executable, "-P", "-m", __name__]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0, start_new_session=True) as child:
        try:
            said = _converse(child, msgspec.msgpack.encode(case), patience, progress)
        except BaseException:
            child.kill()
            raise
        if said is None:
            child.kill()
            return f"no progress for {patience:g} s"
    if child.returncode < 0:
        return signal.Signals(-child.returncode).name
    return said or f"exit status {child.returncode}" if child.returncode else None


def _converse(
    child: "subprocess.Popen[bytes]", case: bytes, patience: float, progress: Callable[[], object]
) -> str | None:
    assert child.stdin and child.stdout
    with suppress(BrokenPipeError), open(child.stdin.fileno(), "wb", closefd=False) as stdin:
        stdin.write(case)
    child.stdin.close()
    said, heard = b"", monotonic()
    while monotonic() - heard < patience:
        progress()
        if select.select([child.stdout], [], [], 0.1)[0]:
            if not (more := child.stdout.read(4096)):
                return said.decode(errors="replace")
            said, heard = said + more.replace(b"\0", b""), monotonic()
    return None


def _child() -> None:
    def halt(spent: int) -> bool:
        os.write(1, b"\0")
        return spent > _MOST_EVALUATIONS

    case = msgspec.msgpack.decode(sys.stdin.buffer.read(), type=Case)
    try:
        core = PoolCore.restore(case.snapshot, limits=case.limits)
        for raw in case.changes:
            with suppress(Rejected):
                core.apply(decode_change(raw, case.limits), case.latest_time)
        core.optimize(halt=halt)
        core.snapshot()
    except Exception as error:
        os.write(1, f"{type(error).__name__}: {error}"[:200].encode())
        sys.exit(1)


if __name__ == "__main__":
    _child()
