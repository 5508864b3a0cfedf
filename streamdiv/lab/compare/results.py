"""The figures of a comparison, and whether its differences are more than chance.

A round starts from the last one's population, so rounds are not independent samples. Whole runs are: each seed gives
one pair of mean values, and a paired t-test is made on those. Holm's correction covers the number of variants.
"""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt
from pathlib import Path
from statistics import fmean, stdev

from scipy.special import stdtr, stdtrit

from streamdiv.lab.compare.pages import Pages, mean_figure
from streamdiv.lab.compare.plan import Plan, Variant
from streamdiv.lab.compare.runs import Run

FIGURES = ("value", "quality", "dispersion", "certified", "churn", "evaluations", "milliseconds")
LEVEL = 0.05
# The heading and the format of each figure of the pages.
PAGE_FIGURES = {
    "kept": ("relevance kept", ".1%"),
    "top_first": ("top item first", ".0%"),
    "closest": ("closest pair", "#.3g"),
    "distance": ("mean distance", "#.3g"),
    "twins": ("rounds with twins", ",.0f"),
    "entries": ("entries", ",.0f"),
    "returns": ("returns", ",.0f"),
    "reorders": ("reorders", ",.0f"),
}
PLAIN = "plain top k"

# Relative differences below this are rounding.
_NOISE = 1e-12


@dataclass(frozen=True)
class Difference:
    """In mean value, against the baseline. With one seed there is no `margin` (of 95% confidence) and no `p`."""

    mean: float
    margin: float | None
    p: float | None


@dataclass(frozen=True)
class Row:
    variant: Variant
    runs: Sequence[Run]
    # The number of the first row with the same objective. Values of different objectives cannot be compared.
    baseline: int
    difference: Difference | None

    def mean(self, figure: str) -> float:
        return fmean(getattr(run, figure) for run in self.runs)

    @property
    def pages(self) -> list[Pages]:
        return [run.pages for run in self.runs]


@dataclass(frozen=True)
class Comparison:
    plan: Plan
    rows: Sequence[Row]

    @property
    def has_one_objective(self) -> bool:
        return not any(row.baseline for row in self.rows)

    @property
    def compares_values(self) -> bool:
        """Whether any two variants' values are on one scale, or there is only one variant."""
        return self.has_one_objective or any(row.difference for row in self.rows)

    @property
    def plain(self) -> Pages:
        return self.rows[0].runs[0].plain


def paired_test(values: Sequence[float], baseline: Sequence[float]) -> Difference:
    gaps = [ours - theirs for ours, theirs in zip(values, baseline, strict=True)]
    noise = _NOISE * max(map(abs, baseline))
    mean = fmean(gaps) if abs(fmean(gaps)) > noise else 0.0
    if len(gaps) == 1:
        return Difference(mean, None, None)
    error, freedom = stdev(gaps) / sqrt(len(gaps)), len(gaps) - 1
    if error <= noise:
        return Difference(mean, 0.0, 0.0 if mean else 1.0)
    return Difference(
        mean, float(stdtrit(freedom, 1 - LEVEL / 2) * error), float(2 * stdtr(freedom, -abs(mean) / error))
    )


def holm(p_values: dict[int, float]) -> dict[int, float]:
    adjusted, highest = {}, 0.0
    for rank, key in enumerate(sorted(p_values, key=p_values.__getitem__)):
        highest = adjusted[key] = max(highest, min(1.0, (len(p_values) - rank) * p_values[key]))
    return adjusted


def summarize(plan: Plan, runs: Sequence[Sequence[Run]]) -> Comparison:
    baselines = [next(n for n, other in enumerate(plan.variants) if other.shares_objective(v)) for v in plan.variants]
    values = [[run.value for run in by_seed] for by_seed in runs]
    tests = {row: paired_test(values[row], values[base]) for row, base in enumerate(baselines) if row != base}
    for row, p in holm({row: test.p for row, test in tests.items() if test.p is not None}).items():
        tests[row] = replace(tests[row], p=p)
    return Comparison(
        plan, [Row(variant, runs[n], baselines[n], tests.get(n)) for n, variant in enumerate(plan.variants)]
    )


def page_table(comparison: Comparison) -> tuple[list[str], list[list[str]]]:
    """The header, a row for each variant, and a last one for the plain top k."""

    def cells(runs: Sequence[Pages]) -> list[str]:
        figures = ((mean_figure(runs, name), how) for name, (_, how) in PAGE_FIGURES.items())
        return ["-" if figure is None else format(figure, how).removesuffix(".") for figure, how in figures]

    rows = [[row.variant.label(), *cells(row.pages), f"{row.mean('milliseconds'):.2f}"] for row in comparison.rows]
    header = ["variant", *(heading for heading, _ in PAGE_FIGURES.values()), "ms"]
    return header, [*rows, [PLAIN, *cells([comparison.plain]), ""]]


def page_legend(comparison: Comparison) -> str:
    return (
        f"Over {comparison.plain.rounds:,} rounds, by the first variant's relevances and distances before any "
        "rescaling. Relevance kept is a share of the plain top k's; it and the distances are means over the rounds. "
        "Top item first is the share of rounds that lead with the most relevant item. "
        "Twins are within a fifth of the plain top's mean distance. An entry is an item that comes onto the page, and "
        "a return is one that had been there. A reorder is a round that changes only the order. ms is CPU time a round."
    )


def value_table(comparison: Comparison) -> tuple[list[str], list[list[str]]]:
    """The header and the rows, as the terminal and the report show them."""
    rows = comparison.rows
    formats = {"value": ("value", "#.6g")}
    formats |= {"certified": ("certified", ".1%"), "churn": ("churn", ".3f")}
    formats |= {"evaluations": ("evaluations", ",.0f"), "ms": ("milliseconds", ".2f")}
    header = ["variant", *formats]
    cells = [[row.variant.label(), *(format(row.mean(name), how) for name, how in formats.values())] for row in rows]
    tested = {row.baseline for row in rows if row.difference}
    if tested:
        header[2:2] = ["vs baseline", "p"]
        for number, (row, line) in enumerate(zip(rows, cells, strict=True)):
            line[2:2] = _test_cells(row.difference) if row.difference else ["baseline" * (number in tested), ""]
    return header, cells


def _test_cells(difference: Difference) -> list[str]:
    if difference.p is None:
        return [f"{difference.mean:+.3g}", ""]
    if not difference.margin:
        return [f"{difference.mean:+.3g}", "exact"]
    p = "<0.001" if difference.p < 0.001 else f"{difference.p:.3f}"
    return [f"{difference.mean:+.3g} \N{PLUS-MINUS SIGN}{difference.margin:.2g}", p]


def value_legend(comparison: Comparison) -> str:
    seeds = len(comparison.plan.seeds)
    words = f"Means a round, over {seeds} seed{'s' * (seeds > 1)}. Churn is items swapped out; ms is CPU time."
    if not comparison.has_one_objective:
        words += " Values can be compared only with their own baseline's."
    if seeds > 1 and any(row.difference for row in comparison.rows):
        words += " The test is a t-test paired by seed, with its 95% interval and Holm's correction of p"
        is_exact = any(row.difference and not row.difference.margin for row in comparison.rows)
        words += "; exact means that every seed gave the same difference." if is_exact else "."
    return words


def write_csv(path: Path, comparisons: Sequence[Comparison]) -> None:
    """One row for each run. The test's three columns are its variant's."""
    swept = list(comparisons[0].rows[0].variant.settings)
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        tested = "baseline", "difference", "margin", "p"
        writer.writerow(["log", "variant", *swept, "seed", "rounds", *FIGURES, *tested, *PAGE_FIGURES])
        for comparison in comparisons:
            for row in comparison.rows:
                names = [comparison.plan.source.name, row.variant.label(), *map(row.variant.value, swept)]
                test: list[object] = [None] * 4
                if gap := row.difference:
                    test = [comparison.rows[row.baseline].variant.label(), gap.mean, gap.margin, gap.p]
                for run in row.runs:
                    cells = [*names, run.seed, run.rounds, *(getattr(run, figure) for figure in FIGURES), *test]
                    writer.writerow(map(_inert, [*cells, *map(run.pages.figure, PAGE_FIGURES)]))


def _inert(cell: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20")):
        return f"'{cell}"
    return cell
