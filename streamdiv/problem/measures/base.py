"""What the search needs to know of a measure of dispersion."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamdiv.problem.parts import Part

# Builds the part that scores dispersion in sets of up to so many items. None is the built-in sum of distances.
Dispersion = Callable[[int], Part] | None


# After one more item, a measure is at most itself plus the item's least distance, or at most the lesser of the two.
UNKNOWN, BY_NEAREST, TO_NEAREST = range(3)


class Goal(NamedTuple):
    """What a greedy run or a population maximises: `quality * f + weight * dispersion`."""

    dispersion: Dispersion
    quality: float = 1.0
    # None is lambda.
    weight: float | None = None
    # For a population: quality counts (1 + |x| / k) / 2 times.
    scaled: bool = False
    # For a population: the second objective is |x|, not -|x|.
    larger: bool = False


@dataclass(frozen=True)
class Measure:
    dispersion: Dispersion
    # lambda at diversity 0.5, for k of 2 or more.
    scale: Callable[[int], float]
    # For so many items, the measure is at most this times the sum of distances.
    share_of_sum: Callable[[int], float]
    # Folds an outsider's distances to a set into an estimate of what it would add.
    reach: np.ufunc
    # The best result of these is the greedy solution. Each step adds the item with the most `quality * gain` plus
    # `weight * reach`; their `dispersion` is not used.
    greedy: tuple[Goal, ...]
    # The populations of each formulation but `plain`. None stands for the default.
    populations: dict[str | None, tuple[Goal, ...]]
    # What is known of the measure after one more item, from that item's distance to the nearest member. With it, most
    # items need not be scored to find the one that adds most.
    growth: int = UNKNOWN
