"""Progress and tables for the commands that read files."""

import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager

import click

# The share that is done, if known, and a few words on it.
Report = Callable[[float | None, str], None]

_WIDEST = 10_000


@contextmanager
def progress(doing: str, shown: bool = True) -> Iterator[Report]:
    """A bar on stderr, if that is a terminal."""
    if not (shown and sys.stderr.isatty()):
        yield lambda _share, _detail: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = doing, BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda share, detail: bar.update(
            task, total=None if share is None else 1, completed=share or 0, description=detail
        )


def printable(text: str) -> str:
    """A user's text on one line, with nothing in it that a terminal would obey."""
    return "".join(sign if sign.isprintable() or sign == "\u200d" else " " for sign in text)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: Collection[int], err: bool = False) -> None:
    """Columns are set right, but for those in `left`. Cells are plain text, never markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, name in enumerate(header):
        table.add_column(Text(name), justify="left" if column in left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    stream = sys.stderr if err else sys.stdout
    console = Console(file=stream, width=None if stream.isatty() else _WIDEST)
    with console.capture() as captured:
        console.print(table)
    drawn = "\n".join(line.rstrip() for line in captured.get().splitlines())
    click.echo(drawn.encode(console.encoding, "replace").decode(console.encoding), err=err)
