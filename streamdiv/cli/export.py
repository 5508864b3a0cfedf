"""streamdiv export"""

import sys

import click

from streamdiv.cli.daemon_options import daemon_options
from streamdiv.service.config.kafka import KAFKA_CONNECTION
from streamdiv.service.config.options import Options


@click.command("export")
@click.option("--pool", "pools", metavar="NAME", multiple=True, help="Only this pool. May be repeated.")
@daemon_options("name", "state_dir", *KAFKA_CONNECTION, "kafka_journal_topic", "kafka_routed_topic")
def command(options: Options, pools: tuple[str, ...]) -> None:
    """Write a daemon's pools to stdout, as a backup. The daemon may be running.

    `streamdiv import` loads it, and `streamdiv replay` turns it into the selections that were published since each
    pool's last snapshot.
    """
    from streamdiv.service.embedded.folder import read_folder
    from streamdiv.service.journal.export import export_lines, journal_lines, whole_export

    if options.kafka.address:
        from streamdiv.service.kafka.exporting import export_topic

        lines = export_topic(options.kafka, options.name, pools)
    else:
        journal = read_folder(options.state_folder)
        lines = export_lines(journal, pools) if pools else whole_export(journal_lines(journal))
    for line in lines:
        sys.stdout.buffer.write(line + b"\n")
    sys.stdout.buffer.flush()
