"""Tabu search by best swap, for relevance plus the sum of distances.

A swap changes the value by gain(entering) - gain(leaving) - lambda * d(leaving, entering). So one pass over the gains
shows the few pairs that can win, and only those are scored. Gains move little in one step, so most passes cover only a
shortlist of the best outsiders.
"""

import math
from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import Floats, Ints, filled
from streamdiv.problem.jit import inline, search_kernel
from streamdiv.problem.sets import OUTSIDE, Problem, Set, allows, gain_of, members, move, value
from streamdiv.search.tabu_state import IDLE, Walker, give_up, is_stuck, is_tabu, kick, stepped

# Outsiders are dealt into so many buckets. The shortlist has all that match the weakest bucket's best: about 70.
_BUCKETS = 20
_SHORTLIST_STEPS = 8


class Scratch(NamedTuple):
    shortlist: Ints
    buckets: Floats
    # By item: its distance to the nearest other, or NaN until that is needed.
    nearest: Floats
    # By item: an outsider's gain, or the least that swapping a member out can cost.
    worth: Floats
    # The members that may be part of the best swap.
    outgoing: Ints


def walk(problem: Problem, walker: Walker, one: Set, budget: int) -> int:
    """Step while the budget lasts, and give the evaluations spent."""
    items = len(problem.relevance)
    shortlist, outgoing = np.empty((2, items), np.int64)
    scratch = Scratch(shortlist, np.empty(_BUCKETS), filled(items, math.nan, float), np.empty(items), outgoing)
    return _walk(problem, walker, one, scratch, budget)


@inline
def _nearest(problem: Problem, scratch: Scratch, item: int) -> float:
    if math.isnan(scratch.nearest[item]):
        # Distances are not negative, so their bits order as integers do, and that loop vectorises.
        bits, least = problem.distance[item].view(np.int64), np.iinfo(np.int64).max
        for other in range(len(problem.relevance)):
            least = min(least, bits[other] if other != item else np.iinfo(np.int64).max)
        scratch.nearest.view(np.int64)[item] = least
    return float(scratch.nearest[item])


@inline
def _draw_up_shortlist(problem: Problem, one: Set, scratch: Scratch, everyone: bool) -> int:
    items, worth, buckets = len(problem.relevance), scratch.worth, scratch.buckets
    for item in range(items):
        worth[item] = gain_of(problem, one, item)
    for item in members(one):
        worth[item] = -math.inf
    for bucket in range(len(buckets)):
        buckets[bucket] = -math.inf
    for first in range(0, items, len(buckets)):
        gains = worth[first : first + len(buckets)]
        for bucket in range(len(gains)):
            buckets[bucket] = gains[bucket] if gains[bucket] > buckets[bucket] else buckets[bucket]
    least, listed = math.inf, 0
    for best in buckets:
        least = best if best < least else least
    for item in range(items):
        scratch.shortlist[np.uint64(listed)] = item
        listed += (everyone | (worth[item] >= least)) & (one.inside[item] == OUTSIDE)
    return listed


@inline
def _choose(problem: Problem, walker: Walker, one: Set, scratch: Scratch, listed: int, budget: int) -> tuple[int, int]:
    """Put the best allowed swap in `walker.swap`. Gives its place on the shortlist or -1, and the pairs scored."""
    worth, shortlist, outgoing = scratch.worth, scratch.shortlist, scratch.outgoing
    free = members(one)[len(problem.pins) :]
    # The pair that looks best, tabu items aside, gives a change that the others must be able to beat.
    least, least_free, most, most_free, cheapest, place = math.inf, math.inf, -math.inf, -math.inf, -1, -1
    for i in range(len(free)):
        worth[free[i]] = cost = gain_of(problem, one, free[i]) + problem.lambda_ * _nearest(problem, scratch, free[i])
        least, cost = min(least, cost), math.inf if is_tabu(walker, free[i]) else cost
        cheapest, least_free = i if cost < least_free else cheapest, min(least_free, cost)
    for j in range(listed):
        worth[shortlist[j]] = gain = gain_of(problem, one, shortlist[j])
        most, gain = max(most, gain), -math.inf if is_tabu(walker, shortlist[j]) else gain
        place, most_free = j if gain > most_free else place, max(most_free, gain)
    best, spent = -math.inf, 1
    if (
        cheapest >= 0
        and place >= 0
        and allows(problem, one, free[cheapest : cheapest + 1], shortlist[place : place + 1])
    ):
        leaving, entering = walker.swap[0], walker.swap[1] = free[cheapest], shortlist[place]
        best = most_free - gain_of(problem, one, leaving) - problem.lambda_ * problem.distance[leaving, entering]
    else:
        place = -1

    # A tabu swap is allowed when it sets a record.
    to_record, possible = walker.record[0] - value(problem, one), 0
    for leaving in free:
        outgoing[possible] = leaving
        possible += most - worth[leaving] > (max(best, to_record) if is_tabu(walker, leaving) else best)
    for j in range(listed):
        entering = shortlist[j]
        floor = max(best, to_record) if is_tabu(walker, entering) else best
        if worth[entering] - least <= floor:
            continue
        for i in range(possible):
            leaving = outgoing[i]
            needed = max(floor, to_record) if is_tabu(walker, leaving) else floor
            if worth[entering] - worth[leaving] > needed and spent < budget:
                spent += 1
                change = worth[entering] - gain_of(problem, one, leaving)
                change -= problem.lambda_ * problem.distance[leaving, entering]
                if change > needed and allows(problem, one, outgoing[i : i + 1], shortlist[j : j + 1]):
                    best = floor = change
                    place, walker.swap[0], walker.swap[1] = j, leaving, entering
    return place, spent


@search_kernel
def _walk(problem: Problem, walker: Walker, one: Set, scratch: Scratch, budget: int) -> int:
    items = len(problem.relevance)
    spent = listed = steps_left = 0
    # The first step, and each one after a record, looks at every outsider. So no record leaves an improving swap.
    thorough = True
    while budget - spent > (problem.rank + listed if steps_left else items):
        if is_stuck(problem, walker):
            spent += kick(problem, walker, one, budget - spent)
            steps_left = 0
            continue
        if steps_left:
            spent += problem.rank + listed
        else:
            # Under a constraint the best outsiders may all be barred, so none is left out.
            listed = _draw_up_shortlist(problem, one, scratch, thorough or problem.parts.constraints > 0)
            steps_left = 1 if thorough else _SHORTLIST_STEPS
            spent += items
        place, pairs = _choose(problem, walker, one, scratch, listed, budget - spent)
        spent += pairs
        steps_left -= 1
        if place >= 0:
            move(problem, one, one, walker.swap[:1], walker.swap[1:])
            stepped(problem, walker, one)
            scratch.shortlist[place] = walker.swap[0]
        elif thorough:
            give_up(walker)
        thorough = place < 0 or walker.clock[IDLE] == 0
        steps_left = 0 if thorough else steps_left
    return spent
