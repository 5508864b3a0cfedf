"""The variants' pages side by side, at a few moments of the log."""

from datetime import UTC, datetime
from html import escape

from streamdiv.lab.compare.pages import Line, Sample
from streamdiv.lab.compare.results import Comparison
from streamdiv.lab.report.figures import styled
from streamdiv.lab.report.svg import swatch

_LINES_SHOWN = 25
_LONGEST_TITLE = 300
_KEY = (
    "The number is an item's place by relevance alone. Shaded items are not on the first variant's page. "
    "These are the runs with the first seed."
)


def moments(comparison: Comparison) -> str:
    samples = [row.runs[0].pages.samples for row in comparison.rows]
    common = [key for key in samples[0] if all(key in each for each in samples)]
    if not common:
        return ""
    chosen = dict.fromkeys((common[len(common) * third // 3 - 1] for third in (1, 2, 3)), "")

    def twins(key: tuple[int, str]) -> int:
        return sum(line.is_twin for each in samples for line in each[key].lines)

    if twins(worst := max(common, key=twins)):
        chosen[worst] = "the most twins of those sampled"
    several_pools = len({pool for _, pool in common}) > 1
    html = f'<h2>The pages</h2><p class="note">{_KEY}</p>'
    for key in sorted(chosen):
        pages = [each[key] for each in samples]
        facts = _when(pages[0]), f"pool {key[1]}" * several_pools, f"after {key[0]:,} changes", chosen[key]
        heading = escape(" \N{MIDDLE DOT} ".join(filter(None, facts)))
        columns = "".join(
            f"<div><h4>{swatch(style)}{escape(row.variant.label())}</h4>{_page(page, pages[0])}</div>"
            for (row, style), page in zip(styled(comparison), pages, strict=True)
        )
        html += f'<section class="moment"><h3>{heading}</h3><div class="pages">{columns}</div></section>'
    return html


def _when(page: Sample) -> str:
    return "" if page.time is None else f"{datetime.fromtimestamp(page.time, UTC):%Y-%m-%d %H:%M} UTC"


def _page(page: Sample, first: Sample) -> str:
    on_first = {line.item for line in first.lines}
    html = "".join(_line(line, line.item not in on_first) for line in page.lines[:_LINES_SHOWN])
    if len(page.lines) > _LINES_SHOWN:
        html += f'<li><span class="rank"></span>and {len(page.lines) - _LINES_SHOWN:,} more</li>'
    return f"<ol>{html}</ol>"


def _line(line: Line, differs: bool) -> str:
    title, look = escape(line.title[:_LONGEST_TITLE]), ' class="differs"' * differs
    twin = '<span class="twin">twin</span>' * line.is_twin
    rank = f'<span class="rank">{line.rank or ""}</span>'
    return f'<li{look}>{rank}<span class="name" title="{title}">{title}</span>{twin}</li>'
