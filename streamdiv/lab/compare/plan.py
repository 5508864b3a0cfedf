"""What a comparison is made of: a source of changes, variants of the settings, and seeds."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from streamdiv.lab.files.cells import DecimalMark
from streamdiv.lab.files.times import DateOrder
from streamdiv.lab.logs import Entry, read_entries
from streamdiv.lab.workloads import Shape, simulate
from streamdiv.pool.settings import check_settings
from streamdiv.schema.codec import convert_change
from streamdiv.schema.errors import Rejected
from streamdiv.schema.text import open_text

# These change how the best set is looked for. Any other setting changes which set is best, and the scale of `value`.
_SEARCH_SETTINGS = frozenset({"algorithm", "formulation", "start", "budget", "min_gain"})


@dataclass(frozen=True)
class LogSource:
    """The same changes for every seed."""

    path: str
    name: str
    encoding: str | None = None
    decimal: DecimalMark | None = None
    dates: DateOrder | None = None
    sheet: str | None = None
    facets: Sequence[str] = ()

    def entries(self, _seed: int) -> Iterator[Entry]:
        with open_text(self.path, self.encoding) as text:
            # `path` may be a copy of a pipe.
            text.name = self.name
            yield from read_entries(text, self.decimal, self.dates, self.sheet, self.facets)


@dataclass(frozen=True)
class PaperSource:
    """Another instance of the paper's dynamic experiment for every seed."""

    name: str
    perturbations: int

    def entries(self, seed: int) -> Iterator[Entry]:
        for number, change in enumerate(simulate(seed=seed, shape=Shape(perturbations=self.perturbations)), 1):
            yield Entry(number, b"", convert_change(change))


@dataclass(frozen=True)
class Variant:
    """The swept settings of one row of the table."""

    settings: Mapping[str, Any]

    def value(self, name: str) -> str:
        """As `--set` would take it."""
        value = self.settings[name]
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

    def label(self, without: str = "") -> str:
        names = (name for name in self.settings if name != without)
        return ", ".join(self.value(name) if name == "algorithm" else f"{name}={self.value(name)}" for name in names)

    def shares_objective(self, other: "Variant") -> bool:
        return all(
            value == other.settings[name] for name, value in self.settings.items() if name not in _SEARCH_SETTINGS
        )


@dataclass(frozen=True)
class Plan:
    source: LogSource | PaperSource
    variants: Sequence[Variant]
    seeds: range
    settings: Mapping[str, Any] = field(default_factory=dict)
    round_size: int = 1
    round_every: float | None = None

    def __post_init__(self) -> None:
        for variant in self.variants:
            if "seed" in variant.settings:
                raise Rejected("seed is not swept; every variant runs on as many seeds as --seeds says")
            if both := self.settings.keys() & variant.settings.keys():
                raise Rejected(f"{min(both)} is both set and swept")
            check_settings(self.overrides(variant, self.seeds[-1]))

    def overrides(self, variant: Variant, seed: int) -> dict[str, Any]:
        return {**self.settings, **variant.settings, "seed": seed}


def variants(sweeps: Mapping[str, Sequence[Any]]) -> list[Variant]:
    """Every combination of the values, once."""
    combinations = (Variant(dict(zip(sweeps, values, strict=True))) for values in product(*sweeps.values()))
    return list({variant.label(): variant for variant in combinations}.values())


def paper_plans(rivals: Sequence[Variant], seeds: range, settings: Mapping[str, Any]) -> list[Plan]:
    """The three panels of the paper's figure: m perturbations a change, and t evaluations after each."""
    if "budget" in settings or "budget" in rivals[0].settings:
        raise Rejected("the paper's experiment has its own budgets; to choose them, compare a log from `simulate`")
    kn = 20 * Shape().items
    return [
        Plan(PaperSource(f"({panel}) m = {m}, t = {times}kn", m), rivals, seeds, {**settings, "budget": times * kn})
        for panel, m, times in (("a", 50, 10), ("b", 50, 5), ("c", 300, 10))
    ]
