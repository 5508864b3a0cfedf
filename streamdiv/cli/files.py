"""Options of the commands that read users' files."""

import click

encoding_option = click.option(
    "--encoding", metavar="NAME", help="The file's encoding, if not UTF-8, UTF-16 or Windows-1252."
)
decimal_option = click.option(
    "--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark of a table, if its numbers do not tell."
)
dates_option = click.option(
    "--dates", type=click.Choice(["dmy", "mdy"]), help="Whether 01/02/2026 has the day or the month first."
)
sheet_option = click.option("--sheet", metavar="NAME", help="The sheet of a workbook, if several could be meant.")
round_size_option = click.option(
    "--round-size", type=click.IntRange(min=1), default=1, show_default=True, help="Changes of a pool in each round."
)
