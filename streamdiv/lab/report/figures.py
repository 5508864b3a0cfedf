"""The report's plots, each with its heading and its legend. A plot in which the variants do not differ is left out."""

from collections.abc import Callable, Sequence
from html import escape

import numpy as np
from numpy.typing import NDArray

from streamdiv.lab.compare.pages import mean_figure
from streamdiv.lab.compare.plan import PaperSource
from streamdiv.lab.compare.results import PAGE_FIGURES, Comparison, Row
from streamdiv.lab.compare.runs import Run
from streamdiv.lab.compare.trace import Trace
from streamdiv.lab.report.svg import COLOURS, Axis, Series, plot, swatch

_WIDE, _HALF, _THIRD = (1040, 300), (505, 310), (340, 300)

# An axis of a scatter plot: its title, and where a variant stands on it.
Measure = tuple[str, Callable[[Row], float | None]]


def styled(comparison: Comparison) -> list[tuple[Row, int]]:
    """Each row with its style. Of several families each has a colour, and its members differ in dashes."""
    _, families = _families(comparison)
    if not 1 < len(families) <= COLOURS:
        return [(row, number) for number, row in enumerate(comparison.rows)]
    styles = {
        row.variant.label(): colour + COLOURS * place
        for colour, family in enumerate(families.values())
        for place, row in enumerate(reversed(family))
    }
    return [(row, styles[row.variant.label()]) for row in comparison.rows]


def page_plots(comparison: Comparison) -> str:
    def measure(name: str, title: str = "", scale: float = 1) -> Measure:
        return title or PAGE_FIGURES[name][0], lambda row: (found := mean_figure(row.pages, name)) and scale * found

    def spread(name: str) -> float:
        counts = [mean_figure(row.pages, name) or 0 for row in comparison.rows]
        return (max(counts) + 1) / (min(counts) + 1)

    change = measure(max("entries", "reorders", key=spread))
    kept = measure("kept", "relevance kept, %", 100)
    # Two points say no more than the table's two rows.
    scatters = len(comparison.rows) > 2 and [
        _scatter(comparison, "Relevance against variety", "Right is more varied.", measure("closest"), kept),
        _scatter(comparison, "Relevance against change", "Left is calmer.", change, kept),
    ]
    closest = "Where a line dips, two similar items were on the page together.", "closest pair"
    curves = [
        _over_time(comparison, "The closest pair over time", *closest, lambda run: run.pages.closest),
        _over_time(comparison, "Relevance kept over time", "", "share of the plain top's", lambda run: run.pages.kept),
    ]
    return f'<div class="halves">{"".join(scatters or ())}</div><div class="wide">{"".join(curves)}</div>'


def value_plots(comparison: Comparison) -> str:
    if not comparison.has_one_objective:
        return f'<div class="wide">{_gain_over_time(comparison)}</div>'

    def mean(title: str, figure: str) -> Measure:
        return title, lambda row: row.mean(figure)

    value, budget = mean("value", "value"), mean("evaluations a round", "evaluations")
    advice = "The budget is a ceiling; this is what was spent of it."
    if all(row.variant.settings.get("budget") is not None for row in comparison.rows):
        advice, budget = (
            "Where a line flattens, more budget buys nothing.",
            ("budget", lambda r: r.variant.settings["budget"]),
        )
    churn, time = mean("items swapped out a round", "churn"), mean("CPU milliseconds a round", "milliseconds")
    scatters = [_scatter(comparison, "Value against churn", "Left is a calmer page.", churn, value)]
    if comparison.rows[0].variant.settings.keys() != {"min_gain"}:
        scatters.append(_scatter(comparison, "Value against budget", advice, budget, value, log=True))
        scatters.append(_scatter(comparison, "Value against time", "Left is cheaper.", time, value, log=True))
    curves = _gain_over_time(comparison)
    if not isinstance(comparison.plan.source, PaperSource):
        caption = "The mean of the pools' latest values."
        curves = _over_time(comparison, "Value over time", caption, "value", lambda run: run.trace) + curves
    return f'<div class="wide">{curves}</div><div class="halves">{"".join(scatters)}</div>'


def _over_time(comparison: Comparison, heading: str, caption: str, title: str, trace: Callable[[Run], Trace]) -> str:
    if any(trace(run).steps < 2 for row in comparison.rows for run in row.runs):
        return ""
    series = [_curve(row, style, *_traces(row, trace=trace)) for row, style in styled(comparison)]
    if len(series) > 1 and all(one.y == series[0].y for one in series):
        return ""
    if len(comparison.plan.seeds) > 1:
        caption += " A line is the mean of a variant's runs, and its band spans them all."
    if (stride := trace(comparison.rows[0].runs[0]).stride) > 1:
        caption += f" Each point is the mean of {stride:,} rounds."
    return _figure(heading, caption, series, *_curve_axes(series, "round", title), _WIDE)


def _gain_over_time(comparison: Comparison) -> str:
    """Where the value itself moves more than the variants differ, this shows what its own plot hides."""
    series = []
    tested = {row.baseline for row in comparison.rows if row.difference}
    for row, style in styled(comparison):
        if row.baseline in tested:
            rounds, values = _traces(row)
            series.append(_curve(row, style, rounds, values - _traces(comparison.rows[row.baseline], rounds)[1]))
    if not any(row.difference and row.difference.mean for row in comparison.rows):
        return ""
    caption = "The same runs, less the baseline's run with the same seed."
    return _figure("Gain over the baseline", caption, series, *_curve_axes(series, "round", "gain in value"), _WIDE)


def paper_panels(comparisons: Sequence[Comparison]) -> str:
    """Mean curves side by side, on one scale."""
    panels = [
        [_curve(row, style, *_traces(row), band=False) for row, style in styled(comparison)]
        for comparison in comparisons
    ]
    axes = _curve_axes([one for series in panels for one in series], "changes", "objective value")
    return "".join(
        _figure(comparison.plan.source.name, "", series, *axes, _THIRD)
        for comparison, series in zip(comparisons, panels, strict=True)
    )


def _scatter(
    comparison: Comparison, heading: str, caption: str, across: Measure, up: Measure, log: bool = False
) -> str:
    for _, where in (across, up):
        places = set(map(where, comparison.rows))
        if None in places or len(places) < 2:
            return ""
    series = _points(comparison, lambda row: across[1](row) or 0, lambda row: up[1](row) or 0)
    x = Axis(across[0], [value for one in series for value in one.x], 0.08, log=log)
    y = Axis(up[0], [value for one in series for value in one.y], 0.1)
    return _figure(heading, caption, series, x, y, _HALF)


def _traces(
    row: Row, rounds: Sequence[float] | None = None, trace: Callable[[Run], Trace] = lambda run: run.trace
) -> tuple[Sequence[float], NDArray[np.float64]]:
    """Each run's values at the same rounds. Variants that reject different changes have different numbers of them."""
    rounds = trace(row.runs[0]).points()[0] if rounds is None else rounds
    return rounds, np.array([np.interp(rounds, *trace(run).points()) for run in row.runs])


def _curve(row: Row, style: int, rounds: Sequence[float], values: NDArray[np.float64], band: bool = True) -> Series:
    label = row.variant.label()
    edges = (values.min(axis=0).tolist(), values.max(axis=0).tolist()) if band else None
    return Series(label, style, rounds, values.mean(axis=0).tolist(), edges, [label] if len(rounds) == 1 else [])


def _curve_axes(series: Sequence[Series], x_title: str, y_title: str) -> tuple[Axis, Axis]:
    heights = [value for one in series for edge in one.band or [one.y] for value in edge]
    return Axis(x_title, [0, *(one.x[-1] for one in series)], 0, whole=True), Axis(y_title, heights)


def _families(comparison: Comparison) -> tuple[str, dict[str, list[Row]]]:
    """A swept number, if there is one, and the sets of rows that differ only in that, in its order."""
    rows = comparison.rows
    numeric = [name for name in rows[0].variant.settings if all(_is_number(r.variant.settings[name]) for r in rows)]
    joined = "budget" if "budget" in numeric else numeric[-1] if numeric else ""
    families: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row.variant.settings.get(joined, 0)):
        families.setdefault(row.variant.label(without=joined) or f"by {joined}", []).append(row)
    return joined, families


def _points(comparison: Comparison, across: Callable[[Row], float], up: Callable[[Row], float]) -> list[Series]:
    """A point for each variant, with those of a family joined."""
    joined, families = _families(comparison)
    return [
        Series(
            label,
            style,
            [across(row) for row in family],
            [up(row) for row in family],
            tips=[f"{row.variant.label()}: {across(row):.6g}, {up(row):.6g}" for row in family],
            captions=[row.variant.value(joined) if joined else label for row in family],
        )
        for style, (label, family) in enumerate(families.items())
    ]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _figure(heading: str, caption: str, series: Sequence[Series], x: Axis, y: Axis, size: tuple[int, int]) -> str:
    keys = "".join(f"<li>{swatch(one.style)}{escape(one.label)}</li>" for one in series)
    return (
        f"<figure><figcaption><h3>{escape(heading)}</h3>{escape(caption)}</figcaption>"
        f'<div class="plot">{plot(series, x, y, *size)}</div><ul class="legend">{keys}</ul></figure>'
    )
