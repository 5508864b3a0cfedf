"""`streamdiv replay`: run a change log through the pools, with no daemon."""

import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from time import monotonic
from typing import TYPE_CHECKING, Any

import click

from streamdiv.cli.daemon_options import daemon_options
from streamdiv.cli.files import log_options, round_options
from streamdiv.cli.options import set_option
from streamdiv.cli.terminal import Report, print_table, printable, progress
from streamdiv.cli.topic import changes_topic, parse_bound, topic_entries
from streamdiv.schema.errors import Rejected
from streamdiv.service.config.kafka import KAFKA_CONNECTION
from streamdiv.service.config.options import Options

if TYPE_CHECKING:
    from streamdiv.lab.logs import Entry
    from streamdiv.lab.replay import Replay, Tally

_POOLS_SHOWN = 20
_ITEMS_SHOWN = 25
_REPORT_SECONDS = 0.1


@click.command("replay")
@click.argument("log", required=False)
@round_options
@set_option
@click.option("--json", "as_json", is_flag=True, help="Print every selection even on a terminal.")
@log_options
@click.option("--topic", metavar="TOPIC", help="With --kafka, the topic to read.  [default: NAME.changes]")
@click.option("--from", "start", metavar="OFFSET|TIME", callback=parse_bound, help="Where to start in each partition.")
@click.option("--until", "end", metavar="OFFSET|TIME", callback=parse_bound, help="The first that is left out.")
@daemon_options("name", *KAFKA_CONNECTION)
def command(log: str | None, settings: dict[str, Any], as_json: bool, options: Options, **given: Any) -> None:
    """Run a change log, or a Kafka topic, and write each selection to stdout as a line of JSON.

    LOG is JSON Lines, a JSON array or a table, or - for stdin. On a terminal, only the outcome is shown.
    Rejected changes are named on stderr, the rest still runs, and the exit status is 1.
    """
    from streamdiv.lab.replay import Replay
    from streamdiv.schema.selection import encode_selection

    def on_rejected(entry: "Entry", reason: Rejected) -> None:
        print(f"{name}, {entry.place}: rejected: {reason}", file=sys.stderr)

    replay, started = Replay(settings, given["round_size"], on_rejected, round_every=given["round_every"]), monotonic()
    to_terminal, out = sys.stdout.isatty(), sys.stdout.buffer
    with (
        _open_source(log, options, given) as (name, entries, share_read),
        progress("Replaying", shown=not (as_json and to_terminal)) as report,
    ):
        if sys.stderr.isatty():
            entries = _reporting(entries, replay.tally, share_read, report)
        # Whoever feeds a pipe may be waiting for the answer.
        is_live = share_read() is None
        for selection in replay.run(entries):
            if as_json or not to_terminal:
                out.write(encode_selection(selection) + b"\n")
                if is_live:
                    out.flush()
    out.flush()
    if to_terminal and not as_json:
        _print_pools(replay)
    click.echo(_summary(replay, monotonic() - started), err=True)
    if replay.tally.rejected:
        raise click.exceptions.Exit(1)


@contextmanager
def _open_source(
    log: str | None, options: Options, given: dict[str, Any]
) -> Iterator[tuple[str, Iterator["Entry"], Callable[[], float | None]]]:
    """Its name, its entries, and how far they have been read."""
    from streamdiv.lab.logs import read_entries
    from streamdiv.schema.text import open_text

    # Only flags count, since the broker's address may be in the environment for the daemon's sake.
    flags = click.get_current_context().params
    wants_topic = any(flags[name] is not None for name in ("kafka", "topic", "start", "end"))
    if log is None and options.kafka.address:
        topic = given["topic"] or changes_topic(options)
        with closing(topic_entries(options, topic, given["start"], given["end"])) as entries:
            yield topic, entries, lambda: None
    elif log is not None and not wants_topic:
        with open_text(log, given["encoding"]) as text:
            yield (
                text.name,
                read_entries(text, given["decimal"], given["dates"], given["sheet"], given["facets"]),
                text.share_read,
            )
    else:
        raise click.UsageError("give either a LOG, or --kafka HOST:PORT with any of --topic, --from and --until")


def _reporting(
    entries: Iterator["Entry"], tally: "Tally", share_read: Callable[[], float | None], report: Report
) -> Iterator["Entry"]:
    due = 0.0
    for entry in entries:
        if (now := monotonic()) > due:
            due = now + _REPORT_SECONDS
            report(share_read(), f"{tally.accepted:,} changes, {tally.rounds:,} rounds")
        yield entry


def _print_pools(replay: "Replay") -> None:
    latest = [(core.selection, len(core)) for core in replay.pools.values() if core.selection is not None]
    if not latest:
        return
    rows = [
        [last.pool, f"{size:,}", f"{last.seq:,}", str(len(last.items))]
        + [f"{figure:.6g}" for figure in (last.value, last.quality, last.dispersion)]
        + [f"{last.certified:.1%}"]
        for last, size in latest[:_POOLS_SHOWN]
    ]
    print_table(["pool", "items", "rounds", "selected", "value", "quality", "dispersion", "certified"], rows, left={0})
    if len(latest) > _POOLS_SHOWN:
        click.echo(f"and {len(latest) - _POOLS_SHOWN:,} more pools")
    if len(latest) == 1:
        last = latest[0][0]
        click.echo("\nThe last selection:")
        for rank, item in enumerate(last.items[:_ITEMS_SHOWN], 1):
            click.echo(printable(f"{rank:>4}  {item}  {last.meta.get(item, {}).get('title', '')}").rstrip())
        if len(last.items) > _ITEMS_SHOWN:
            click.echo(f"      and {len(last.items) - _ITEMS_SHOWN} more")
    click.echo()


def _summary(replay: "Replay", seconds: float) -> str:
    tally = replay.tally
    counts = {"rejected": tally.rejected, "repeated": tally.repeated, "skipped for an unknown item": tally.skipped}
    others = "".join(f", {count:,} {what}" for what, count in counts.items() if count)
    summary = (
        f"Changes: {tally.accepted:,} accepted{others}. Rounds: {tally.rounds:,}. Pools: {len(replay.pools):,}. "
        f"Swaps: {tally.swaps:,}. Evaluations: {tally.evaluations:,}. Time: {seconds:.1f} s."
    )
    if tally.checked:
        summary += f"\nSame as published: {tally.checked - tally.differing:,} of {tally.checked:,} selections."
    return summary
