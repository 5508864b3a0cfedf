"""`streamdiv select`: one selection from a table of items."""

import time
from typing import TYPE_CHECKING, Any

import click

from streamdiv.cli.files import dates_option, decimal_option, encoding_option, facet_option, sheet_option
from streamdiv.cli.options import parse_value, set_option
from streamdiv.cli.terminal import Report, print_table, progress
from streamdiv.extras import how_to_install
from streamdiv.service.config.sources import DEFAULT_MODEL

if TYPE_CHECKING:
    from streamdiv.lab.select import Choice
    from streamdiv.lab.tables.items import Items

_LONGEST_TITLE = 60


@click.command("select")
@click.argument("file")
@click.option("--item", metavar="COLUMN", help="The ids; '' numbers the rows from 0.  [default: item]")
@click.option("--relevance", metavar="COLUMN", help="Or a .npy file; '' makes all equal.  [default: relevance]")
@click.option("--group", metavar="COLUMN", help="The groups that quotas count.  [default: group]")
@facet_option
@click.option("--hidden", metavar="COLUMN", help="True for items that must not be selected.  [default: hidden]")
@click.option("--position", metavar="COLUMN", help="The places of pinned items.  [default: position]")
@click.option("--published", metavar="COLUMN", help="The times from which max_age counts.  [default: published]")
@click.option("--now", metavar="TIME", help="The time up to which max_age counts.  [default: now]")
@click.option("--title", metavar="COLUMN", help="Text to show beside each id.  [default: title]")
@click.option(
    "--vector",
    metavar="COLUMNS",
    multiple=True,
    help="A pattern such as 'x*', a column of JSON arrays, or a .npy file. May be repeated.  [default: vector]",
)
@click.option("--text", metavar="COLUMN", help=f"Text to turn into the vectors. First, {how_to_install('text')}")
@click.option(
    "--embedding-model", metavar="NAME", help=f"For --text: a hub name or a folder.  [default: {DEFAULT_MODEL}]"
)
@click.option("--distances", metavar="FILE", help="A matrix or a list of pairs, with ids; or a square .npy file.")
@click.option("--lower-is-better", is_flag=True, help="The relevance column holds ranks, distances or costs.")
@click.option("--skip-empty", is_flag=True, help="Leave out rows that lack an id, a relevance or a vector.")
@set_option
@click.option("--json", "as_json", is_flag=True, help="Print the selection as a line of JSON.")
@encoding_option
@decimal_option
@dates_option
@sheet_option
def command(file: str, distances: str | None, settings: dict[str, Any], as_json: bool, **given: Any) -> None:
    """Select from a table of items, and show the result beside the plain top k.

    FILE is CSV, TSV, JSON Lines, a JSON array, a workbook, Parquet, Arrow, .npy or .npz, or - for stdin.
    """
    from streamdiv.lab.select import choose
    from streamdiv.lab.tables.items import Columns
    from streamdiv.lab.tables.reading import read_items
    from streamdiv.pool.settings import check_settings
    from streamdiv.schema.errors import Rejected
    from streamdiv.schema.selection import encode_selection

    check_settings(settings)
    reading = {name: given.pop(name) for name in ("encoding", "decimal", "dates", "sheet", "skip_empty")}
    lower_is_better, model = given.pop("lower_is_better"), given.pop("embedding_model")
    now = given.pop("now")
    if settings.get("max_age") is not None:
        now = time.time() if now is None else parse_value(now)
        given["published"] = "published" if given["published"] is None else given["published"]
    if given["text"] and given["vector"]:
        raise click.UsageError("--text and --vector both give the vectors; choose one")
    if model and not given["text"]:
        raise click.UsageError("--embedding-model is given without --text")
    with progress("Selecting") as report:
        items = read_items(file, Columns(**given), distances, report=report, **reading)
        if given["text"]:
            _embed(items, model or DEFAULT_MODEL, report)
        report(None, f"searching {len(items.ids):,} items")
        try:
            choice = choose(items, settings, lower_is_better, now)
        except Rejected as error:
            raise Rejected(f"{file}: {error}") from None
    if as_json:
        click.echo(encode_selection(choice.selection))
    else:
        _print_choice(choice, items)


def _embed(items: "Items", name: str, report: Report) -> None:
    from streamdiv.service.sources.model import load_model

    if items.texts is None:
        raise click.UsageError("--text needs a table with that column")
    report(None, f"loading {name}")
    items.vectors = load_model(name).encode(items.texts, lambda share: report(share, "embedding"))


def _print_choice(choice: "Choice", items: "Items") -> None:
    selection, row_of = choice.selection, {item: row for row, item in enumerate(items.ids)}

    def cells(item: str, others: list[str], mark: str) -> list[str]:
        row = row_of[item]
        title = items.titles[row] if items.titles else ""
        if len(title) > _LONGEST_TITLE:
            title = title[: _LONGEST_TITLE - 3] + "..."
        group = f"({items.groups[row]})" if items.groups and items.groups[row] else ""
        relevance = 0 if items.relevance is None else items.relevance[row]
        return [" " if item in others else mark, " ".join(filter(None, (item, title, group))), f"{relevance:.6g}"]

    rows = [
        [str(rank), *cells(chosen, choice.top, "+"), *cells(plain, selection.items, "-")]
        for rank, (chosen, plain) in enumerate(zip(selection.items, choice.top, strict=True), 1)
    ]
    print_table(["", "", "selected", "relevance", "", f"plain top {len(rows)}", "relevance"], rows, left={2, 5})
    click.echo()
    figures = selection.value, selection.quality, selection.dispersion
    rows = [
        [name, f"{ours:.6g}", f"{theirs:.6g}", _gain(ours, theirs)]
        for name, ours, theirs in zip(("value", "quality", "dispersion"), figures, choice.top_figures, strict=True)
    ]
    print_table(["", "selected", "plain top", "gain"], rows, left={0})
    coordinates = "" if items.vectors is None else f" of {items.vectors.shape[1]:,} coordinates"
    click.echo(
        f"\n{len(selection.items):,} of {len(items.ids):,} items{coordinates}, with lambda {selection.lambda_:.4g}.\n"
        f"No selection can have a value above {selection.bound:.6g} ({selection.certified:.1%} certified)."
    )


def _gain(ours: float, theirs: float) -> str:
    if not theirs:
        return ""
    return f"{ours / theirs:,.0f} times" if ours > 10 * theirs > 0 else f"{(ours - theirs) / abs(theirs):+.1%}"
