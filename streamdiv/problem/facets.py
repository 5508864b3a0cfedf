"""Each item's facets. They are stored as topics are, with one name for each value of each facet."""

from collections.abc import Iterable, Mapping

import msgspec

from streamdiv.problem.arrays import Bools
from streamdiv.problem.topics import Topics

Values = str | int | list[str | int]
# The integer 7 is the same value as "7", as it is for ids. The weight records which of the two was given.
_STRING, _INTEGER = 1.0, 2.0


def prefix_of(facet: str) -> str:
    """A JSON string ends where it ends, so no facet's prefix starts another's."""
    return msgspec.json.encode(facet).decode() + "\n"


def facet_and_value(name: str) -> tuple[str, str]:
    facet, _, value = name.partition("\n")
    return msgspec.json.decode(facet, type=str), value


def listed(values: Values) -> list[str | int]:
    return values if isinstance(values, list) else [values]


class Facets(Topics):
    def set_values(self, slot: int, facets: Mapping[str, Values]) -> None:
        pairs = ((prefix_of(facet), value) for facet, values in facets.items() for value in listed(values))
        self.set(slot, {f"{prefix}{value}": _STRING if isinstance(value, str) else _INTEGER for prefix, value in pairs})

    def values(self, slot: int) -> dict[str, Values]:
        found: dict[str, list[str | int]] = {}
        for name, kind in self.weights(slot).items():
            facet, value = facet_and_value(name)
            found.setdefault(facet, []).append(int(value) if kind == _INTEGER else value)
        return {facet: values[0] if len(values) == 1 else values for facet, values in found.items()}

    def matching(self, facet: str, values: Iterable[str | int]) -> Bools:
        """By slot, whether the item has one of `values`."""
        prefix = prefix_of(facet)
        return self.holders(f"{prefix}{value}" for value in values)
