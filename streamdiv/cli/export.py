"""streamdiv export"""

import sys

import click

from streamdiv.cli.daemon_options import daemon_options
from streamdiv.service.config.kafka import KAFKA_CONNECTION
from streamdiv.service.config.options import Options


@click.command("export")
@click.option("--pool", "pools", metavar="NAME", multiple=True, help="Only this pool. May be repeated.")
@daemon_options("name", "state_dir", *KAFKA_CONNECTION, "kafka_journal_topic")
def command(options: Options, pools: tuple[str, ...]) -> None:
    """Write a daemon's journal to stdout, as a change log.

    `streamdiv replay` turns it into the selections that were published since each pool's last snapshot. The daemon
    may be running.
    """
    from streamdiv.service.embedded.folder import read_folder
    from streamdiv.service.journal.export import export_lines

    if options.kafka.address:
        from streamdiv.service.kafka.journal import export_topic

        lines = export_topic(options.kafka, options.name, pools)
    else:
        lines = export_lines(read_folder(options.state_folder), pools)
    for line in lines:
        sys.stdout.buffer.write(line + b"\n")
    sys.stdout.buffer.flush()
