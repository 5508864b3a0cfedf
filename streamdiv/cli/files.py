"""Options of the commands that read users' files."""

import re
from collections.abc import Callable
from typing import Any

import click

from streamdiv.schema.settings import seconds_of

encoding_option = click.option(
    "--encoding", metavar="NAME", help="The file's encoding, if not UTF-8, UTF-16 or Windows-1252."
)
decimal_option = click.option(
    "--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark of a table, if its numbers do not tell."
)
dates_option = click.option(
    "--dates", type=click.Choice(["dmy", "mdy"]), help="Whether 01/02/2026 has the day or the month first."
)
facet_option = click.option(
    "--facet", "facets", metavar="COLUMN", multiple=True, help="A column that is a facet, for caps. May be repeated."
)
sheet_option = click.option("--sheet", metavar="NAME", help="The sheet of a workbook, if several could be meant.")


def log_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """All of the above, for a command that reads a change log."""
    return encoding_option(decimal_option(dates_option(sheet_option(facet_option(command)))))


def _parse_period(context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    written = text if text.endswith(tuple("smhd")) else f"{text}s"
    if not re.fullmatch(r"[0-9]+\.?[0-9]*.", written) or not seconds_of(written):
        raise click.BadParameter(f"{text!r} is not a duration such as 90s, 10m, 6h or 2d")
    if context.params["round_size"] > 1:
        raise click.UsageError("give only one of --round-size and --round-every")
    return seconds_of(written)


def round_options(command: Callable[..., Any]) -> Callable[..., Any]:
    size = click.option(
        "--round-size",
        type=click.IntRange(min=1),
        default=1,
        show_default=True,
        is_eager=True,
        help="Changes of a pool in each round.",
    )
    every = click.option(
        "--round-every",
        metavar="DURATION",
        callback=_parse_period,
        help="Or a round for each 10m, say, of the log's time.",
    )
    return size(every(command))
