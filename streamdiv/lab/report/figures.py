"""The report's plots, each with its heading and its legend."""

from collections.abc import Callable, Sequence
from html import escape

import numpy as np
from numpy.typing import NDArray

from streamdiv.lab.compare.results import Comparison, Row
from streamdiv.lab.report.svg import COLOURS, Axis, Series, plot, swatch

_WIDE, _HALF, _THIRD = (1040, 300), (505, 310), (340, 300)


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


def over_time(comparison: Comparison) -> str:
    series = [_curve(row, style, *_traces(row)) for row, style in styled(comparison)]
    caption = "The mean of the pools' latest values."
    if len(comparison.plan.seeds) > 1:
        caption += " A line is the mean of a variant's runs, and its band spans them all."
    if (stride := comparison.rows[0].runs[0].trace.stride) > 1:
        caption += f" Each point is the mean of {stride:,} rounds."
    return _figure("Value over time", caption, series, *_curve_axes(series, "round", "value"), _WIDE)


def gain_over_time(comparison: Comparison) -> str:
    """Where the value itself moves more than the variants differ, this shows what the first plot hides."""
    series = []
    tested = {row.baseline for row in comparison.rows if row.difference}
    for row, style in styled(comparison):
        if row.baseline in tested:
            rounds, values = _traces(row)
            series.append(_curve(row, style, rounds, values - _traces(comparison.rows[row.baseline], rounds)[1]))
    if not series:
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


def trade_offs(comparison: Comparison) -> list[str]:
    def scatter(heading: str, caption: str, x_title: str, across: Callable[[Row], float], up: str, log: bool) -> str:
        series = _points(comparison, across, up)
        x = Axis(x_title, [value for one in series for value in one.x], 0.08, log=log)
        y = Axis(up, [value for one in series for value in one.y], 0.1)
        return _figure(heading, caption, series, x, y, _HALF)

    def mean(figure: str) -> Callable[[Row], float]:
        return lambda row: row.mean(figure)

    budget = "The budget is a ceiling; this is what was spent of it.", "evaluations a round", mean("evaluations")
    if all(row.variant.settings.get("budget") is not None for row in comparison.rows):
        budget = "Where a line flattens, more budget buys nothing.", "budget", lambda r: r.variant.settings["budget"]
    spread = "Up is more relevant, and right is more diverse.", "dispersion", mean("dispersion")
    churn = "Left is a calmer page.", "items swapped out a round", mean("churn")
    time = "Left is cheaper.", "CPU milliseconds a round", mean("milliseconds")
    return [
        scatter("Quality against dispersion", *spread, "quality", log=False),
        scatter("Value against budget", *budget, "value", log=True),
        scatter("Value against churn", *churn, "value", log=False),
        scatter("Value against time", *time, "value", log=True),
    ]


def _traces(row: Row, rounds: Sequence[float] | None = None) -> tuple[Sequence[float], NDArray[np.float64]]:
    """Each run's values at the same rounds. Variants that reject different changes have different numbers of them."""
    rounds = row.runs[0].trace.points()[0] if rounds is None else rounds
    return rounds, np.array([np.interp(rounds, *run.trace.points()) for run in row.runs])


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


def _points(comparison: Comparison, across: Callable[[Row], float], up: str) -> list[Series]:
    """A point for each variant, with those of a family joined."""
    joined, families = _families(comparison)
    return [
        Series(
            label,
            style,
            [across(row) for row in family],
            [row.mean(up) for row in family],
            tips=[f"{row.variant.label()}: {across(row):.6g}, {row.mean(up):.6g}" for row in family],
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
