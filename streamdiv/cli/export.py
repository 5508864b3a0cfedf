"""streamdiv export"""

import sys

import click

from streamdiv.cli.daemon_options import daemon_options
from streamdiv.service.options import Options


@click.command("export")
@click.option("--pool", "pools", metavar="NAME", multiple=True, help="Only this pool. May be repeated.")
@daemon_options("name", "state_dir")
def command(options: Options, pools: tuple[str, ...]) -> None:
    """Write a daemon's journal to stdout, as a change log.

    `streamdiv replay` turns it into the selections that were published since each pool's last snapshot. The daemon
    may be running.
    """
    from streamdiv.service.journal.export import export_lines
    from streamdiv.service.journal.folder import read_folder

    journal = read_folder(options.state_folder)
    for line in export_lines(journal, pools):
        sys.stdout.buffer.write(line + b"\n")
    sys.stdout.buffer.flush()
