"""The order of a selection: each next item is the one that adds most, so the top of the list is diverse too."""

import math

from streamdiv.problem.arrays import Bools, Floats, Ints
from streamdiv.problem.jit import direct_kernel, inline
from streamdiv.problem.measures.base import BY_NEAREST, TO_NEAREST
from streamdiv.problem.sets import OUTSIDE, Problem, Set, adopt, figures, move, probe, probe_quality
from streamdiv.search.greedy import update_nearest

_ROUNDING = 1e-13


@inline
def _ceiling(problem: Problem, one: Set, entering: Ints, nearest: float, most: float, growth: int) -> float:
    """The most that the value can be with one more item. It takes constant time, unlike the measure itself."""
    quality, dispersion = probe_quality(problem, one, entering)
    if not problem.pairwise and one.size[0]:
        if growth == BY_NEAREST:
            dispersion = min(figures(one)[1] + nearest, most)
        elif growth == TO_NEAREST:
            dispersion = min(figures(one)[1], nearest) if one.size[0] > 1 else nearest
        else:
            return math.inf
    return quality + problem.lambda_ * dispersion


@direct_kernel
def arrange(
    problem: Problem, one: Set, items: Ints, tiers: Ints, held: Bools, stickiness: float, growth: int, scratch: Floats
) -> None:
    """Make `one` all the `items`: first those before `tiers[0]`, then those before `tiers[1]`, and so on.

    Ties keep the order given. No item passes one that is `held` unless it adds more than `stickiness` above it.
    """
    nothing, nearest, ceiling, bonus, most = items[:0], scratch[0], scratch[1], scratch[2], scratch[3]
    adopt(problem, one, nothing)
    for item in range(len(nearest)):
        nearest[item] = math.inf
    for at in range(len(items)):
        bonus[at], most[at] = stickiness * held[items[at]], math.inf
    first = 0
    for end in tiers:
        while one.size[0] < end:
            while one.inside[items[first]] != OUTSIDE:
                first += 1
            chosen = first
            for at in range(first, end):
                ceiling[at] = -math.inf
                if one.inside[items[at]] == OUTSIDE:
                    ceiling[at] = _ceiling(problem, one, items[at : at + 1], nearest[items[at]], most[at], growth)
                    chosen = at if ceiling[at] > ceiling[chosen] else chosen
            if stickiness or not problem.pairwise:
                # Score the most promising item, and then only those that can still beat the best so far. Under
                # `stickiness` they go in order, since each raises the bar for all that are behind it.
                bar, promising = -math.inf, first if stickiness else chosen
                for step in range(first - 1, end):
                    at = promising if step < first else step
                    # An earlier item needs only a tie.
                    margin = _ROUNDING * abs(bar) * (1 if at > chosen else -1)
                    if step < first or (at != promising and ceiling[at] + bonus[at] > bar + margin):
                        worth = ceiling[at]
                        if not problem.pairwise:
                            quality, most[at] = probe(problem, one, nothing, items[at : at + 1])
                            worth = quality + problem.lambda_ * most[at]
                        if worth > bar or (worth == bar and at < chosen):
                            chosen = at
                        bar = max(bar, worth + bonus[at])
            if not problem.pairwise:
                # `most` is an item's dispersion when it was last scored, plus the most that later members have added.
                # Without it, a large tree would have most items scored again at each step.
                added = nearest[items[chosen]]
                for at in range(len(items)):
                    most[at] += added
                update_nearest(problem, nearest, items[chosen])
            move(problem, one, one, nothing, items[chosen : chosen + 1])
