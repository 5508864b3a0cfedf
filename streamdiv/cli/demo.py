"""streamdiv demo"""

import errno
import socket
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from streamdiv.service.config.options import HttpOptions, LogOptions, Options


@click.command("demo")
@click.option(
    "--listen",
    metavar="HOST:PORT",
    default=HttpOptions().listen,
    show_default=True,
    help="Where to serve the live page. If the port is taken, a free one is used.",
)
def command(listen: str) -> None:
    """Watch the daemon work on a built-in stream.

    It needs nothing else running, keeps nothing, and goes on until Ctrl-C.
    """
    http = _free_address(listen)
    click.echo("Loading the search kernels. A first run compiles them, in about half a minute.", err=True)

    from streamdiv.cli.demo_screen import Screen
    from streamdiv.cli.demo_streams.front_page import SOURCE
    from streamdiv.cli.process import serve
    from streamdiv.service.daemon import Daemon
    from streamdiv.service.telemetry.logs import configure_logs

    configure_logs(LogOptions(level="error", format="text"))
    with TemporaryDirectory(prefix="streamdiv-demo-") as folder, Screen() as screen:
        serve(Daemon(Options(state_dir=Path(folder), http=http, sources=(SOURCE,))), screen.play)


def _free_address(listen: str) -> HttpOptions:
    try:
        wanted = HttpOptions(listen=listen)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    host, port = wanted.host_and_port()
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        # The daemon names any other fault when it meets it.
        if error.errno == errno.EADDRINUSE:
            click.echo(f"Port {port} is taken, so the demo uses a free one.", err=True)
            return HttpOptions(listen=f"{listen.rpartition(':')[0]}:0")
    return wanted
