"""What every coverage term has."""

from collections.abc import Callable

import msgspec

from streamdiv.problem.arrays import NOTHING, Floats, Ints
from streamdiv.problem.context import Context
from streamdiv.problem.parts import Part
from streamdiv.schema.settings import Amount


class Term(msgspec.Struct, tag_field="kind", kw_only=True, frozen=True, forbid_unknown_fields=True):
    """A monotone submodular function of the selected items.

    A subclass's fields are what users may give in the `coverage` setting.
    """

    weight: Amount = 1.0

    def part(self, context: Context, slots: Ints, rank: int, targets: Ints) -> Part:
        """The unweighted term, for the items in `slots` and sets of up to `rank` of them."""
        raise TypeError(f"{type(self).__name__} defines no part")

    def targets(self, relevance: Callable[[], Floats]) -> Ints:
        """The items that the term is about, if those depend on relevance. The search always sees them."""
        return NOTHING

    def ceiling(self, k: int) -> float | None:
        """For a term whose table is too costly to build for a whole large pool: the most that it can be."""
        return None


class TopicTerm(Term, kw_only=True, frozen=True):
    """A function of the selected items' weights, summed over the topics that start with `prefix`."""

    prefix: str = ""
