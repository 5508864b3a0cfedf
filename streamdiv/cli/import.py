"""`streamdiv import`: load an export into an empty deployment."""

from typing import Any

import click

from streamdiv.cli.daemon_options import daemon_options
from streamdiv.cli.terminal import progress
from streamdiv.service.config.kafka import KAFKA_CONNECTION
from streamdiv.service.config.options import Options


@click.command("import")
@click.argument("file")
@click.option(
    "--offsets",
    type=click.Choice(["resume", "resume-anyway", "earliest", "latest"]),
    help="Where to start in Kafka input topics that already hold records. Without it, such topics are refused.",
)
@daemon_options("name", "state_dir", *KAFKA_CONNECTION, "kafka_*_topic", "kafka_partitions", "kafka_replicas")
def command(file: str, offsets: Any, options: Options) -> None:
    """Load an export into an empty state folder or, with --kafka, into empty topics.

    FILE is what `streamdiv export` wrote, gzipped or not, or - for stdin. All of its pools are loaded, or none. Start
    the daemon afterwards.
    """
    from streamdiv.schema.text import open_text
    from streamdiv.service.journal.backup import read_backup
    from streamdiv.service.telemetry.logs import configure_logs

    if offsets and not options.kafka.address:
        raise click.UsageError("--offsets is for --kafka; a state folder reads no topics")
    configure_logs(options.log)
    with open_text(file) as text, progress("Importing") as report:
        backup = read_backup(text, lambda: report(text.share_read(), ""))
        if options.kafka.address:
            from streamdiv.service.kafka.importing import import_into_topics

            import_into_topics(options, backup, offsets)
        else:
            from streamdiv.service.embedded.importing import import_into_folder

            import_into_folder(options.state_folder, backup)
    pools = sum(pool.selection is not None for pool in backup.pools.values())
    target = f"{options.name} on Kafka" if options.kafka.address else options.state_folder
    click.echo(f"Imported {pools:,} pool{'s' * (pools != 1)} into {target}.", err=True)
    if backup.end is None:
        click.echo("This export has no last line to show that it is whole, so check that number.", err=True)
    if backup.offsets and offsets not in ("resume", "resume-anyway"):
        click.echo("Its offsets were not used: changes that it had not applied are not carried over.", err=True)
