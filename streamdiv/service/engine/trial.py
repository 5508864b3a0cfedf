"""Tries suspect changes on a copy of their pool, in a child process that may safely crash or hang."""

import os
import select
import signal
import subprocess
import sys
import time
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic
from typing import NamedTuple

import msgspec
import structlog

from streamdiv.pool.core import PoolCore, warm_up
from streamdiv.schema.codec import decode_change
from streamdiv.schema.errors import Rejected
from streamdiv.schema.limits import Limits

log = structlog.get_logger()

# Time for the child to import its modules and to load, or compile, its kernels.
_START_SECONDS = 60
# A child that has lived through this many slices of its search may be ended early, and passes.
_ENOUGH_SLICES = 10
_BISECTIONS = 3

# Is asked between the slices of a search whether to end it.
ShouldStop = Callable[[], bool]
# Is called often, and may raise to give up.
Progress = Callable[[], object]


class Case(msgspec.Struct):
    snapshot: bytes
    changes: list[bytes]
    limits: Limits
    latest_time: float


class Failure(NamedTuple):
    cause: str
    # It would have ended or stalled the process, not just raised an error.
    fatal: bool


@dataclass
class Trial:
    # A child that shows no progress for this many seconds has failed.
    patience: float
    halt: ShouldStop
    progress: Progress

    def find_culprit(self, case: Case) -> tuple[int, Failure] | None:
        """The position of the first change with which the round fails, and how it fails. None if it passes."""

        def failure_up_to(position: int) -> Failure | None:
            return self._failure(msgspec.structs.replace(case, changes=case.changes[: position + 1]))

        for _ in range(_BISECTIONS):
            if not self._failure(case):
                break
            position = bisect_left(range(len(case.changes) - 1), True, key=lambda at: bool(failure_up_to(at)))
            # One failure may have come from outside, as from the kernel when memory is short.
            if failure := failure_up_to(position):
                return position, failure
        return None

    def _failure(self, case: Case) -> Failure | None:
        """No change is blamed for what befell the child from outside."""
        try:
            # A supervisor's SIGTERM goes to the daemon's children too.
            while (failure := self._run(case)) and failure.cause == "SIGTERM":
                pass
        except OSError as error:
            log.warning("cannot hold a trial; running the round without one", error=str(error))
            return None
        return failure

    def _run(self, case: Case) -> Failure | None:
        # -P: the working folder must not be able to stand in for our modules. Its own session keeps Ctrl-C away.
        command = [sys.executable, "-P", "-m", __name__]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0, start_new_session=True) as child:
            try:
                assert child.stdin
                with suppress(BrokenPipeError), open(child.stdin.fileno(), "wb", closefd=False) as stdin:
                    stdin.write(msgspec.msgpack.encode(case))
                child.stdin.close()
                return self._watch(child)
            finally:
                child.kill()

    def _watch(self, child: "subprocess.Popen[bytes]") -> Failure | None:
        """The child writes a zero byte when it is ready and for each slice of its search, and then any error."""
        assert child.stdout
        said, slices, deadline = b"", 0, monotonic() + self.patience + _START_SECONDS
        while monotonic() < deadline:
            self.progress()
            if not select.select([child.stdout], [], [], 0.1)[0]:
                continue
            if not (more := child.stdout.read(4096)):
                if (status := child.wait()) != -signal.SIGTERM and not slices:
                    raise ChildProcessError(f"the child ended with status {status} before it was ready")
                return _describe_exit(status, said)
            said += more.replace(b"\0", b"")
            slices += more.count(0)
            deadline = monotonic() + self.patience
            if slices > _ENOUGH_SLICES and self.halt():
                # The real round will be cut shorter still.
                return None
        if not slices:
            raise ChildProcessError("the child never became ready")
        return Failure(f"no progress for {self.patience:g} s", fatal=True)


def _describe_exit(status: int, said: bytes) -> Failure | None:
    if status < 0:
        return Failure(signal.Signals(-status).name, fatal=True)
    if said:
        return Failure(said.decode(errors="replace"), fatal=False)
    return Failure(f"exit status {status}", fatal=True) if status else None


def _child() -> None:
    def halt(_spent: int) -> bool:
        os.write(1, b"\0")
        return False

    case = msgspec.msgpack.decode(sys.stdin.buffer.read(), type=Case)
    warm_up()
    halt(0)
    try:
        core = PoolCore.restore(case.snapshot, limits=case.limits)
        for raw in case.changes:
            with suppress(Rejected):
                core.apply(core.as_read_at(decode_change(raw, case.limits), time.time()), case.latest_time)
        core.optimize(halt=halt)
        core.snapshot()
    except BrokenPipeError:
        sys.exit("the daemon has gone")
    except Exception as error:
        os.write(1, f"{type(error).__name__}: {error}"[:200].encode())
        sys.exit(1)


if __name__ == "__main__":
    _child()
