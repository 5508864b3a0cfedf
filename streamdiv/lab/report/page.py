"""Puts the report together. Every text that came from a user is escaped here or in the plots."""

from collections.abc import Sequence
from html import escape
from importlib.metadata import version
from importlib.resources import files
from pathlib import PurePath

from streamdiv.lab.compare.plan import PaperSource, Variant
from streamdiv.lab.compare.results import LEVEL, Comparison, legend, table
from streamdiv.lab.report.figures import gain_over_time, over_time, paper_panels, styled, trade_offs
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
    curves = "" if isinstance(comparison.plan.source, PaperSource) else over_time(comparison)
    return (
        f'<p class="lead">{escape(_facts(comparison))}</p>{_table(comparison)}'
        f'<p class="note">{escape(legend(comparison))}</p>'
        f'<div class="wide">{curves}{gain_over_time(comparison)}</div>'
        f'<div class="halves">{"".join(trade_offs(comparison))}</div>'
    )


def _facts(comparison: Comparison) -> str:
    plan, runs = comparison.plan, [run for row in comparison.rows for run in row.runs]
    facts = [f"{runs[0].rounds:,} round{'s' * (runs[0].rounds > 1)}"]
    if plan.round_size > 1:
        facts.append(f"{plan.round_size:,} changes a round")
    if plan.settings:
        facts.append(Variant(plan.settings).label())
    if rejected := max(run.rejected for run in runs):
        facts.append(f"{rejected:,} rejected and left out")
    return " \N{MIDDLE DOT} ".join(facts)


def _table(comparison: Comparison) -> str:
    header, lines = table(comparison)
    html = "<tr>" + "".join(f'<th scope="col">{escape(name)}</th>' for name in header) + "</tr>"
    for (row, style), (label, *cells) in zip(styled(comparison), lines, strict=True):
        gap, verdict = row.difference, ""
        if gap and gap.p is not None and gap.p < LEVEL:
            verdict = ' class="better"' if gap.mean > 0 else ' class="worse"'
        html += f'<tr{verdict}><th scope="row">{swatch(style)}{escape(label)}</th>'
        html += "".join(f"<td>{escape(cell)}</td>" for cell in cells) + "</tr>"
    return f'<div class="table"><table>{html}</table></div>'
