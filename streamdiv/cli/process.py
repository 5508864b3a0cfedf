"""What belongs to the process rather than to the daemon: the event loop, signals and the exit of last resort."""

import asyncio
import atexit
import faulthandler
import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Coroutine
from typing import Any

import structlog
import uvloop
from prometheus_client import disable_created_metrics

from streamdiv.service.daemon import WARM_UP_THREAD, Daemon
from streamdiv.service.telemetry.health import Stalled

log = structlog.get_logger()

STALLED_STATUS = 70
# Changes come by the thousand and hold no cycles; collecting after every 700 objects only costs time.
_YOUNG_OBJECTS = 20_000
# Nearly all that a restore makes is kept, so looking for garbage in it only delays the start.
_YOUNG_OBJECTS_IN_A_RESTORE = 2_000_000

Feeder = Callable[[Daemon], Coroutine[Any, Any, None]]


def serve(daemon: Daemon, feeder: Feeder | None = None) -> None:
    """Run the daemon until SIGTERM or Ctrl-C. `feeder` is started once it is ready."""
    disable_created_metrics()  # type: ignore[no-untyped-call]  # not annotated upstream
    faulthandler.enable(sys.__stderr__ or 2)
    gc.set_threshold(_YOUNG_OBJECTS)
    uvloop.run(_serve(daemon, feeder))
    if any(thread.name == WARM_UP_THREAD for thread in threading.enumerate()):
        # A normal exit would tear the compiler down under that thread.
        atexit.register(os._exit, 0)


async def _serve(daemon: Daemon, feeder: Feeder | None) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, _on_signal, daemon, number)
    asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, daemon.drain)
    daemon.lifecycle.spawn(_once_ready(daemon, feeder))
    daemon.lifecycle.spawn(_watch_loop(daemon.options.stall_seconds))
    try:
        await daemon.run()
    except Stalled as error:
        log.error("stalled; exiting so as to be restarted", cause=str(error))
        faulthandler.dump_traceback(sys.__stderr__ or 2)
        # A normal exit would wait for the stuck thread.
        os._exit(STALLED_STATUS)
    finally:
        faulthandler.cancel_dump_traceback_later()


def _on_signal(daemon: Daemon, number: int) -> None:
    if not daemon.lifecycle.stopping.is_set():
        daemon.stop()
    elif number == signal.SIGINT:
        # As safe as a crash is: nothing uncommitted has been acknowledged.
        os._exit(128 + number)


async def _once_ready(daemon: Daemon, feeder: Feeder | None) -> None:
    await daemon.warmed_up.wait()
    gc.set_threshold(_YOUNG_OBJECTS_IN_A_RESTORE)
    await daemon.health.until_ready()
    # Modules and kernels are here to stay, and scanning them at each full collection would pause every round.
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
    if feeder is not None:
        await feeder(daemon)


async def _watch_loop(stall_seconds: float) -> None:
    """If the loop itself sticks, faulthandler's thread, which needs no GIL, prints every stack and exits with 1."""
    while True:
        faulthandler.dump_traceback_later(2 * stall_seconds + 30, exit=True, file=sys.__stderr__ or 2)
        await asyncio.sleep(stall_seconds / 4)
