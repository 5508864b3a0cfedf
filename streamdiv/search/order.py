"""The order of a selection: each next item is the one that adds most, so the top of the list is diverse too."""

import math

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import inline, kernel
from streamdiv.problem.measures.base import BY_NEAREST, TO_NEAREST
from streamdiv.problem.sets import OUTSIDE, Problem, Set, figures, move, probe_quality, probe_value
from streamdiv.search.greedy import draw_nearer

_ROUNDING = 1e-13


@inline
def _ceiling(problem: Problem, one: Set, entering: Ints, nearest: float, growth: int) -> float:
    """The most that the value can be with one more item. It takes constant time, unlike the measure itself."""
    quality, dispersion = probe_quality(problem, one, entering)
    if not problem.pairwise and one.size[0]:
        if growth == BY_NEAREST:
            dispersion = figures(one)[1] + nearest
        elif growth == TO_NEAREST:
            dispersion = min(figures(one)[1], nearest) if one.size[0] > 1 else nearest
        else:
            return math.inf
    return quality + problem.lambda_ * dispersion


@kernel
def arrange(
    problem: Problem, one: Set, items: Ints, tiers: Ints, stickiness: Floats, growth: int, scratch: Floats
) -> None:
    """Add all `items` to the empty set `one`: first those before `tiers[0]`, then those before `tiers[1]`, and so on.

    Ties keep the order given. At each place, the first item in that order counts its `stickiness` more.
    """
    nothing, nearest, ceiling = items[:0], scratch[0], scratch[1]
    for item in range(len(nearest)):
        nearest[item] = math.inf
    first = 0
    for end in tiers:
        while one.size[0] < end:
            while one.inside[items[first]] != OUTSIDE:
                first += 1
            chosen = first
            for at in range(first, end):
                ceiling[at] = -math.inf
                if one.inside[items[at]] == OUTSIDE:
                    ceiling[at] = _ceiling(problem, one, items[at : at + 1], nearest[items[at]], growth)
                    ceiling[at] += stickiness[at] * (at == first)
                    chosen = at if ceiling[at] > ceiling[chosen] else chosen
            if not problem.pairwise:
                # Score the most promising item, and then only those that can still beat the best so far.
                best, promising = -math.inf, chosen
                for step in range(first - 1, end):
                    at = promising if step < first else step
                    if step < first or (at != promising and ceiling[at] > best + _ROUNDING * abs(best)):
                        worth = probe_value(problem, one, nothing, items[at : at + 1]) + stickiness[at] * (at == first)
                        if worth > best or (worth == best and at < chosen):
                            best, chosen = worth, at
                draw_nearer(problem, nearest, items[chosen])
            move(problem, one, one, nothing, items[chosen : chosen + 1])
