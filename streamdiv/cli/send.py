"""`streamdiv send`: feed a change log to a daemon."""

import math
import sys
from collections.abc import Iterator
from contextlib import AbstractAsyncContextManager
from time import monotonic
from typing import TYPE_CHECKING, Any

import click

from streamdiv.cli.daemon_options import daemon_options
from streamdiv.cli.files import log_options
from streamdiv.cli.terminal import progress
from streamdiv.schema.changes import DEFAULT_POOL
from streamdiv.schema.errors import Rejected, StreamdivError
from streamdiv.schema.exported import USE_IMPORT, ExportLine
from streamdiv.service.config.kafka import KAFKA_CONNECTION
from streamdiv.service.config.mqtt import MQTT_CONNECTION
from streamdiv.service.config.options import Options

if TYPE_CHECKING:
    from streamdiv.cli.clients.batches import Send
    from streamdiv.lab.logs import Entry
    from streamdiv.schema.text import Text


@click.command("send")
@click.argument("log")
@click.option("--url", metavar="URL", help="A daemon's HTTP address, such as http://127.0.0.1:8750.")
@click.option(
    "--rate", type=click.FloatRange(1e-3, 1e9), help="Changes a second. By default, as fast as they are taken."
)
@log_options
@daemon_options(
    "name",
    "token_file",
    *MQTT_CONNECTION,
    *KAFKA_CONNECTION,
    "kafka_changes_topic",
    "kafka_partitions",
    "kafka_replicas",
)
def command(log: str, url: str | None, rate: float | None, options: Options, **given: Any) -> None:
    """Send a change log to --kafka, --url or --mqtt, in order.

    LOG is JSON Lines, a JSON array or a table, or - for stdin. Rejected changes are named on stderr, the
    rest is still sent, and the exit status is 1.
    """
    import asyncio

    from streamdiv.lab.logs import read_entries
    from streamdiv.schema.text import open_text
    from streamdiv.service.telemetry.logs import configure_logs

    if rate is not None and math.isnan(rate):
        raise click.BadParameter("nan is not a number of changes a second", param_hint="--rate")
    configure_logs(options.log)
    sender, started = _sender(url, options), monotonic()
    with open_text(log, given["encoding"]) as text:
        entries = _no_export(
            text, read_entries(text, given["decimal"], given["dates"], given["sheet"], given["facets"])
        )
        sent, rejected = asyncio.run(_send_all(sender, text, entries, rate))
    others = f", {rejected:,} rejected" if rejected else ""
    click.echo(f"Changes: {sent:,} sent{others}. Time: {monotonic() - started:.1f} s.", err=True)
    if rejected:
        raise click.exceptions.Exit(1)


def _no_export(text: "Text", entries: Iterator["Entry"]) -> Iterator["Entry"]:
    """An export starts with a line of its own kind, so none of it is sent."""
    for entry in entries:
        if isinstance(entry.content, ExportLine):
            raise text.error(entry.number, USE_IMPORT)
        yield entry


def _sender(url: str | None, options: Options) -> AbstractAsyncContextManager["Send"]:
    """--url comes first, since the others may be set in the environment for the daemon's sake."""
    if url:
        from streamdiv.cli.clients.http import http_sender

        return http_sender(url, options.http.token)
    flags = click.get_current_context().params
    if flags["kafka"] and flags["mqtt"]:
        raise click.UsageError("give only one of --kafka and --mqtt")
    if options.kafka.address and not flags["mqtt"]:
        from streamdiv.cli.clients.kafka import kafka_sender

        return kafka_sender(options.kafka, options.name)
    if options.mqtt.address:
        from streamdiv.cli.clients.mqtt import mqtt_sender

        return mqtt_sender(options.mqtt, options.name)
    raise click.UsageError("say where to: --kafka HOST:PORT, --url URL or --mqtt URL")


async def _send_all(
    sender: AbstractAsyncContextManager["Send"], text: "Text", entries: Iterator["Entry"], rate: float | None
) -> tuple[int, int]:
    from streamdiv.cli.clients.batches import Batches

    sent = rejected = 0
    try:
        with progress("Sending") as report:
            async with sender as send:
                async for batch in Batches(entries, lambda entry: len(entry.raw), rate):
                    refusals = await _send_batch(send, batch)
                    for at, reason in sorted(refusals.items()):
                        print(f"{text.name}, {batch[at].place}: rejected: {reason}", file=sys.stderr)
                    sent, rejected = sent + len(batch) - len(refusals), rejected + len(refusals)
                    reached = batch[-1].place
                    report(text.share_read(), f"{sent:,} changes")
    except StreamdivError as error:
        if sent:
            raise StreamdivError(f"{error}. Sent for certain: up to {reached}") from None
        raise
    return sent, rejected


async def _send_batch(send: "Send", batch: list["Entry"]) -> dict[int, str]:
    """The reason for each position that was not sent, or was refused."""
    refusals, changes, positions = {}, [], []
    for at, entry in enumerate(batch):
        if isinstance(entry.content, Rejected):
            refusals[at] = str(entry.content)
        else:
            changes.append((entry.content.pool or DEFAULT_POOL, entry.raw))
            positions.append(at)
    refused = await send(changes) if changes else None
    return refusals | {positions[at]: reason for at, reason in (refused or {}).items()}
