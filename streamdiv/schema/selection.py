"""What a pool answers with."""

from typing import Any

import msgspec


class Selection(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The best feasible basis after a round. `value` is `quality + lambda_ * dispersion`, and none beats `bound`."""

    pool: str
    seq: int
    changes: int
    # Strings, except from `select`, where they are row numbers.
    items: list[Any]
    added: list[Any]
    removed: list[Any]
    value: float
    quality: float
    dispersion: float
    lambda_: float = msgspec.field(name="lambda")
    bound: float
    evaluations: int
    meta: dict[str, dict[str, Any]]
    # What distances were divided by, when the setting `unit` is "auto".
    unit: float | None = None

    @property
    def certified(self) -> float:
        """The share of the optimum that `value` is proven to reach: 0 when the signs leave nothing proven."""
        if self.value >= self.bound:
            return 1.0
        return self.value / self.bound if self.value > 0 else 0.0


class Outcome(msgspec.Struct, frozen=True, gc=False):
    """What became of a change that was not rejected."""

    # The pool had already accepted a change with this id, and ignored this one.
    repeated: bool = False
    # The unknown items named by events or `distances` entries that were skipped.
    skipped: tuple[str, ...] = ()


class Swap(msgspec.Struct, frozen=True):
    """Putting an item in the place of `replaces` would change the value by `gain`."""

    replaces: str
    gain: float


class Explanation(msgspec.Struct, frozen=True, kw_only=True):
    """Why an item is in the latest selection, or is not."""

    item: str
    selected: bool
    relevance: float
    group: str | None
    pinned: bool
    meta: dict[str, Any] | None
    # Selected: the value that would be lost without it.
    adds: float | None = None
    # Not selected: its best swap within the rules, if there is one.
    best_swap: Swap | None = None
    # Not selected: why it is not eligible, or the rule that keeps it out.
    rule: str | None = None


class Item(msgspec.Struct, frozen=True, kw_only=True):
    """All that a pool holds of an item, but its vector and its distances."""

    item: str
    # After decay, and before `normalize`.
    relevance: float
    # In epoch seconds, and seconds on the pool's clock since then. Null until the pool has seen a time.
    published: float | None
    age: float | None
    group: str | None
    facets: dict[str, str | int | list[str | int]]
    topics: dict[str, float]
    pinned: bool
    position: int | None
    hidden: bool
    meta: dict[str, Any] | None
    selected: bool
    # Why it is not eligible, if it is not.
    ineligible: str | None


encode_selection = msgspec.json.Encoder().encode
decode_selection = msgspec.json.Decoder(Selection).decode
