"""`streamdiv compare`: several algorithms or settings on one log."""

import shutil
import sys
import tempfile
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamdiv.cli.files import log_options, round_options
from streamdiv.cli.options import parse_value, set_option
from streamdiv.cli.terminal import print_table, progress

if TYPE_CHECKING:
    from streamdiv.lab.compare.results import Comparison

_ALGORITHMS = ["greedy", "local-search", "gsemo", "memetic"]
_SEEDS, _PAPER_SEEDS = 5, 50
_OUTPUT = click.Path(dir_okay=False, writable=True, path_type=Path)


def _parse_sweeps(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> dict[str, list[Any]]:
    sweeps: dict[str, list[Any]] = {}
    for text in given:
        name, _, listed = text.partition("=")
        # Read as one JSON array first, since a value such as a quota holds commas of its own.
        values = parse_value(f"[{listed}]")
        if not isinstance(values, list):
            values = [parse_value(word.strip()) for word in listed.split(",")]
        if not values:
            raise click.BadParameter(f"{text!r} is not NAME=VALUE,VALUE,...")
        sweeps.setdefault(name.strip(), []).extend(values)
    return sweeps


@click.command("compare")
@click.argument("log", required=False)
@click.option(
    "--sweep",
    "sweeps",
    metavar="NAME=A,B,...",
    multiple=True,
    callback=_parse_sweeps,
    help=f"Values of a setting to try. Repeat it for every combination.  [default: algorithm={','.join(_ALGORITHMS)}]",
)
@click.option(
    "--seeds", type=click.IntRange(min=1), help=f"Runs a variant.  [default: {_SEEDS}; --paper {_PAPER_SEEDS}]"
)
@click.option("--paper", is_flag=True, help="In place of a log, the three panels of the paper's dynamic figure.")
@set_option
@round_options
@click.option("--html", type=_OUTPUT, default="compare.html", show_default=True, help="Where the report goes.")
@click.option("--csv", type=_OUTPUT, help="Where the runs' figures go.  [default: beside the report]")
@click.option("--jobs", type=click.IntRange(min=1), help="Runs at once.  [default: all cores]")
@log_options
def command(log: str | None, paper: bool, sweeps: dict[str, list[Any]], settings: dict[str, Any], **given: Any) -> None:
    """Replay LOG with several algorithms or settings, and report what each gains and costs.

    The first variant is the baseline: all pages are measured by its relevances and distances.
    """
    if paper == (log is not None):
        raise click.UsageError("give either a LOG or --paper")
    if paper and (given["round_size"] > 1 or given["round_every"]):
        raise click.UsageError(
            "the paper's experiment has one change a round; leave out --round-size and --round-every"
        )
    html, csv = given["html"], given["csv"] or given["html"].with_suffix(".csv")
    _check_outputs(html, csv, log)

    from streamdiv.lab.compare.plan import LogSource, Plan, paper_plans, variants
    from streamdiv.lab.compare.results import summarize, write_csv
    from streamdiv.lab.compare.runs import run_all
    from streamdiv.lab.report.page import render
    from streamdiv.pool.settings import check_settings

    check_settings(settings)
    first_seed = settings.pop("seed", None) or 0
    seeds = range(first_seed, first_seed + (given["seeds"] or (_PAPER_SEEDS if paper else _SEEDS)))
    # The paper has no greedy curve.
    rivals = variants(sweeps or {"algorithm": _ALGORITHMS[1:] if paper else _ALGORITHMS})
    with ExitStack() as stack:
        if log is None:
            plans = paper_plans(rivals, seeds, settings)
        else:
            path, name = stack.enter_context(_rereadable(log)), "standard input" if log == "-" else log
            source = LogSource(
                path, name, given["encoding"], given["decimal"], given["dates"], given["sheet"], given["facets"]
            )
            plans = [Plan(source, rivals, seeds, settings, given["round_size"], given["round_every"])]
        report = stack.enter_context(progress("Comparing"))
        runs = run_all(plans, given["jobs"], lambda done, total: report(done / total, f"{done} of {total} runs"))
    comparisons = list(map(summarize, plans, runs))
    _print_tables(comparisons)
    write_csv(csv, comparisons)
    html.write_text(render(comparisons), encoding="utf-8", errors="replace")
    click.echo(f"Wrote {html} and {csv}.", err=True)
    worst = max((run for by_variant in runs for by_seed in by_variant for run in by_seed), key=lambda run: run.rejected)
    if worst.rejected:
        click.echo("\n".join([*worst.reasons, f"Rejected and left out: {worst.rejected:,}."]), err=True)
        raise click.exceptions.Exit(1)


def _check_outputs(html: Path, csv: Path, log: str | None) -> None:
    """Before the work, so that none of it is lost."""
    for path in (html, csv):
        if not path.parent.is_dir():
            raise click.UsageError(f"cannot write {path}: there is no folder {path.parent}")
        if log is not None and path.resolve() == Path(log).resolve():
            raise click.UsageError(f"writing {path} would overwrite the log; give another --html or --csv")
    if html.resolve() == csv.resolve():
        raise click.UsageError(f"--html and --csv are both {html}")


@contextmanager
def _rereadable(log: str) -> Iterator[str]:
    """The log's path, or that of a copy if it is a pipe."""
    if log != "-" and Path(log).is_file():
        yield str(Path(log).resolve())
        return
    with ExitStack() as stack:
        pipe = sys.stdin.buffer if log == "-" else stack.enter_context(Path(log).open("rb"))
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="streamdiv-"))) / "log"
        with copy.open("wb") as file:
            shutil.copyfileobj(pipe, file)
        yield str(copy)


def _print_tables(comparisons: Sequence["Comparison"]) -> None:
    from streamdiv.lab.compare.results import page_legend, page_table, value_legend, value_table

    def print_legend(words: str) -> None:
        click.echo(textwrap.fill(words, min(100, shutil.get_terminal_size().columns)) + "\n")

    def print_values() -> None:
        for comparison in comparisons:
            if len(comparisons) > 1:
                click.echo(comparison.plan.source.name)
            print_table(*value_table(comparison), left={0})
            click.echo()
        print_legend(value_legend(first))

    first = comparisons[0]
    if first.has_one_objective:
        print_values()
    if len(comparisons) == 1 or not first.has_one_objective:
        print_table(*page_table(first), left={0})
        click.echo()
        print_legend(page_legend(first))
    if first.compares_values and not first.has_one_objective:
        print_values()
