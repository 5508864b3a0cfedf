"""Puts the report together. Every text that came from a user is escaped here or in the plots."""

from collections.abc import Sequence
from datetime import timedelta
from html import escape
from importlib.metadata import version
from importlib.resources import files
from pathlib import PurePath

from streamdiv.lab.compare.plan import PaperSource, Variant
from streamdiv.lab.compare.results import LEVEL, Comparison, page_legend, page_table, value_legend, value_table
from streamdiv.lab.report.figures import page_plots, paper_panels, styled, value_plots
from streamdiv.lab.report.moments import moments
from streamdiv.lab.report.svg import swatch

_PAPER = (
    "The experiment of Qian, Liu and Zhou, <cite>Result Diversification by Multi-objective Evolutionary Algorithms "
    "with Theoretical Guarantees</cite>: n = 500 items, k = 20 and &lambda; = 1. Each change redraws m relevances or "
    "distances, and is followed by at most t evaluations. Each seed is another instance; the lines are their means."
)


def render(comparisons: Sequence[Comparison]) -> str:
    first = comparisons[0]
    if isinstance(first.plan.source, PaperSource):
        title = "The paper's dynamic experiment"
        body = f'<p class="lead">{_PAPER}</p><div class="thirds">{paper_panels(comparisons)}</div>'
        body += "".join(f"<h2>{escape(one.plan.source.name)}</h2>{_findings(one)}" for one in comparisons)
    else:
        title = PurePath(first.plan.source.name).name
        body = _findings(first)
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,">
<title>{escape(title)} - streamdiv compare</title>
<style>{style}</style>
<main>
<p class="kicker">streamdiv compare</p>
<h1>{escape(title)}</h1>
{body}
<footer>Made by streamdiv {escape(version("streamdiv"))}.</footer>
</main>
</html>
"""


def _findings(comparison: Comparison) -> str:
    """Variants with one objective are a contest of searches, which value decides. Others are a choice among pages."""
    lead = f'<p class="lead">{escape(_facts(comparison))}</p>'
    pages = f'{_page_table(comparison)}<p class="note">{escape(page_legend(comparison))}</p>'
    values = (
        f'{_value_table(comparison)}<p class="note">{escape(value_legend(comparison))}</p>{value_plots(comparison)}'
    )
    if not comparison.has_one_objective:
        search = f"<h2>The search</h2>{values}" if comparison.compares_values else ""
        return lead + pages + page_plots(comparison) + moments(comparison) + search
    return lead + values + ("" if isinstance(comparison.plan.source, PaperSource) else pages + moments(comparison))


def _facts(comparison: Comparison) -> str:
    plan, runs = comparison.plan, [run for row in comparison.rows for run in row.runs]
    facts = [f"{runs[0].rounds:,} round{'s' * (runs[0].rounds > 1)}"]
    if plan.round_size > 1:
        facts.append(f"{plan.round_size:,} changes a round")
    if plan.round_every:
        facts.append(f"a round every {timedelta(seconds=plan.round_every)}")
    if plan.settings:
        facts.append(Variant(plan.settings).label())
    if rejected := max(run.rejected for run in runs):
        facts.append(f"{rejected:,} rejected and left out")
    return " \N{MIDDLE DOT} ".join(facts)


def _page_table(comparison: Comparison) -> str:
    header, (*lines, plain) = page_table(comparison)
    rows = [_row(line, swatch(style)) for (_, style), line in zip(styled(comparison), lines, strict=True)]
    return _table(header, [*rows, _row(plain, "", "plain")])


def _value_table(comparison: Comparison) -> str:
    header, lines = value_table(comparison)
    rows = []
    for (row, style), line in zip(styled(comparison), lines, strict=True):
        gap, verdict = row.difference, ""
        if gap and gap.p is not None and gap.p < LEVEL:
            verdict = "better" if gap.mean > 0 else "worse"
        rows.append(_row(line, swatch(style), verdict))
    return _table(header, rows)


def _row(line: Sequence[str], mark: str, look: str = "") -> str:
    label, *cells = map(escape, line)
    return f'<tr class="{look}"><th scope="row">{mark}{label}</th>{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'


def _table(header: Sequence[str], rows: Sequence[str]) -> str:
    names = "".join(f'<th scope="col">{escape(name)}</th>' for name in header)
    return f'<div class="table"><table><tr>{names}</tr>{"".join(rows)}</table></div>'
