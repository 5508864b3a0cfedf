"""streamdiv serve"""

import ctypes
import gc
import os
import platform
import signal

import click

from streamdiv.cli.daemon_options import daemon_options
from streamdiv.cli.options import set_option
from streamdiv.service.config.options import Options
from streamdiv.service.runtime.machine import cpu_count

# From glibc's malloc.h.
_M_ARENA_MAX = -8


@click.command("serve")
@set_option
@daemon_options("*")
def command(options: Options) -> None:
    """Run the daemon: changes in, selections out.

    With --kafka it reads and writes topics. Without, it takes changes over HTTP and keeps its journal in --state-dir.
    --set gives the defaults of new pools. Every option is also a variable: --max-k is STREAMDIV_MAX_K.
    """
    # The imports take a second, and there is nothing to finish yet.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    if "OMP_NUM_THREADS" not in os.environ:
        # numpy starts a thread for each of the machine's cores when it is imported, whatever the container's quota.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", str(cpu_count()))
    _share_one_heap()

    # Imports leave little garbage, and looking for it makes them a tenth slower.
    gc.disable()
    from streamdiv.cli.process import serve
    from streamdiv.service.daemon import Daemon
    from streamdiv.service.telemetry.logs import configure_logs

    gc.freeze()
    gc.enable()
    configure_logs(options.log)
    serve(Daemon(options))


def _share_one_heap() -> None:
    """glibc gives each thread a heap, which grows by one system call a page and cannot reuse what another has freed."""
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
