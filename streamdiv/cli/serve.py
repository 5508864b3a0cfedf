"""streamdiv serve"""

import os
import signal

import click

from streamdiv.cli.daemon_options import daemon_options
from streamdiv.cli.options import set_option
from streamdiv.service.config.options import Options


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

    from streamdiv.cli.process import serve
    from streamdiv.service.daemon import Daemon
    from streamdiv.service.telemetry.logs import configure_logs

    configure_logs(options.log)
    serve(Daemon(options))
