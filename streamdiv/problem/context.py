"""What rules and quality terms are made from."""

from typing import NamedTuple

from streamdiv.problem.arrays import Ints
from streamdiv.problem.ground import Ground
from streamdiv.schema.settings import Settings


class Context(NamedTuple):
    ground: Ground
    settings: Settings
    # Distances are stored as they are. Whatever compares one with a setting scales it by this.
    unit: float
    # The items of a request's earlier pages.
    after: Ints
