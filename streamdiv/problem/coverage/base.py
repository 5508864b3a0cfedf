"""What every coverage term has."""

import msgspec

from streamdiv.problem.parts import Part
from streamdiv.problem.topics import Rows, Topics
from streamdiv.schema.settings import Amount


class Term(msgspec.Struct, tag_field="kind", kw_only=True, frozen=True, forbid_unknown_fields=True):
    """A monotone submodular function of the selected items' weights, summed over the topics that start with `prefix`.

    A subclass's fields are what users may give in the `coverage` setting.
    """

    weight: Amount = 1.0
    prefix: str = ""

    def part(self, rows: Rows, topics: Topics, rank: int) -> Part:
        """The unweighted term, for the items of `rows` and sets of up to `rank` of them."""
        raise TypeError(f"{type(self).__name__} defines no part")
