"""`streamdiv map`: what the sources make of past records, as a change log."""

import re
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import TYPE_CHECKING, Any

import click

from streamdiv.cli.daemon_options import daemon_options
from streamdiv.cli.files import encoding_option
from streamdiv.cli.terminal import print_table, progress
from streamdiv.cli.topic import parse_bound
from streamdiv.schema.errors import Rejected, StreamdivError, show, unknown
from streamdiv.service.config.kafka import KAFKA_CONNECTION
from streamdiv.service.config.options import Options

if TYPE_CHECKING:
    from streamdiv.cli.map_inputs import Converted

_ROWS_SHOWN = 20
_LONGEST_CELL = 600


@click.command("map")
@click.argument("inputs", metavar="[NAME=LOG | NAME]...", nargs=-1)
@click.option("--limit", type=click.IntRange(min=1), help="Records of each input.  [default: all; on a terminal, 20]")
@click.option("--json", "as_json", is_flag=True, help="Write the change log even on a terminal.")
@click.option("--no-settings", is_flag=True, help="Do not start each pool with the config's [set] as a configure.")
@encoding_option
@click.option("--from", "start", metavar="OFFSET|TIME", callback=parse_bound, help="Where to start in each partition.")
@click.option("--until", "end", metavar="OFFSET|TIME", callback=parse_bound, help="The first that is left out.")
@daemon_options(*KAFKA_CONNECTION, "schema_registry*", "embedding*")
def command(inputs: tuple[str, ...], limit: int | None, as_json: bool, options: Options, **given: Any) -> None:
    """Run the sources of --config over files or topics, and write the changes to stdout in time order.

    NAME=LOG gives a source a file of records as JSON, or - for stdin. With --kafka, NAME alone reads its topic, and no
    argument reads all the topics. On a terminal, each record is shown beside what became of it. Rejected records are
    named on stderr, the rest go on, and the exit status is 1.
    """
    from streamdiv.cli.map_inputs import Inputs
    from streamdiv.pool.settings import check_settings
    from streamdiv.service.sources.change_log import ChangeLog

    check_settings(options.settings)
    chosen, counts = _choose(inputs, options), Counter[str]()
    shows = sys.stdout.isatty() and not as_json
    with (
        closing(Inputs(options, {name for name, _ in chosen}, given["encoding"], given["start"], given["end"])) as read,
        closing(ChangeLog({} if given["no_settings"] else options.settings)) as log,
    ):
        for name, path in chosen:
            converted = _counted(read.convert(name, path, limit or (_ROWS_SHOWN if shows else None)), counts)
            if shows:
                _show(name, converted)
                continue
            with progress(f"Mapping {name}") as report:
                log.add(change for each in _reporting(converted, counts, report) for change in each)
        sys.stdout.buffer.writelines(log.lines())
    sys.stdout.buffer.flush()
    others = "".join(f", {counts[what]:,} {what}" for what in ("ignored", "rejected") if counts[what])
    click.echo(f"Records: {counts['mapped']:,} mapped{others}. Changes: {counts['changes']:,}.", err=True)
    if shows and not limit:
        click.echo(f"These are the first {_ROWS_SHOWN} of each input at most; see --limit and --json.", err=True)
    if counts["rejected"]:
        raise click.exceptions.Exit(1)


def _choose(inputs: tuple[str, ...], options: Options) -> list[tuple[str, str | None]]:
    """Each source to run, with its file, or None for its topic."""
    sources = {source.name: source for source in options.sources}
    if not sources:
        raise click.UsageError("give --config FILE, with a table such as [source.clicks] in it")
    chosen = []
    for text in inputs or [name for name, source in sources.items() if source.topic]:
        name, equals, path = text.partition("=")
        if name not in sources:
            raise StreamdivError(f"{unknown('source', name, sources)}; give each file as NAME=LOG")
        if not (path if equals else options.kafka.address and sources[name].topic):
            topic = ", or --kafka HOST:PORT to read its topic" if sources[name].topic else ""
            raise click.UsageError(f"give the source {show(name)} a file, as {name}=LOG{topic}")
        chosen.append((name, path or None))
    if not chosen:
        raise click.UsageError("give each file as NAME=LOG")
    return chosen


def _counted(converted: Iterator["Converted"], counts: Counter[str]) -> Iterator["Converted"]:
    from streamdiv.service.sources.source import outcome_of

    for each in converted:
        counts[outcome_of(each.result)] += 1
        counts["changes"] += 0 if isinstance(each.result, Rejected) else len(each.result)
        yield each


def _reporting(converted: Iterator["Converted"], counts: Counter[str], report: Any) -> Iterator[Any]:
    while block := list(islice(converted, 1000)):
        for each in block:
            if isinstance(each.result, Rejected):
                print(f"{each.input}, {each.place}: rejected: {each.result}", file=sys.stderr)
            else:
                yield each.result
        report(None, f"{counts['changes']:,} changes")


def _show(name: str, converted: Iterator["Converted"]) -> None:
    rows = []
    for each in converted:
        if isinstance(each.result, Rejected):
            results = [f"rejected: {each.result}"]
        else:
            results = [_without_vectors(change.raw) for change in each.result] or ["no change"]
        rows.append([each.place, _cut(each.describe()), _cut(results[0])])
        rows += [["", "", _cut(result)] for result in results[1:]]
    print_table([name, "record", "became"], rows, left={0, 1, 2})
    click.echo()


def _without_vectors(raw: bytes) -> str:
    def count(found: re.Match[str]) -> str:
        return f'"vector":[{found[1].count(",") + 1} numbers]'

    return re.sub(r'"vector":\[([-+.,\deE]{80,})\]', count, raw.decode())


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST_CELL else f"{text[:_LONGEST_CELL]}..."
