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
_FARTHEST_BITS = 2**63 - 1


class Scratch(NamedTuple):
    shortlist: Ints
    buckets: Floats
    # By item: its distance to the nearest other, or NaN until that is needed.
    nearest: Floats
    # The outsiders' gains: by item while the shortlist is drawn up, and then by place on it.
    worth: Floats
    # The places on the shortlist of those that may be part of the best swap.
    incoming: Ints
    # The members that may be part of the best swap. For each: its gain, the least that swapping it out can cost, and
    # the change that its tabu demands.
    outgoing: Ints
    gains: Floats
    costs: Floats
    demands: Floats


def walk(problem: Problem, walker: Walker, one: Set, budget: int) -> int:
    """Step while the budget lasts, and give the evaluations spent."""
    items = len(problem.relevance)
    ints, floats = np.empty((3, items), np.int64), np.empty((4, items))
    buckets, nearest = np.empty(_BUCKETS), filled(items, math.nan, float)
    scratch = Scratch(ints[0], buckets, nearest, floats[0], ints[1], ints[2], floats[1], floats[2], floats[3])
    return _walk(problem, walker, one, scratch, budget)


@inline
def _nearest(problem: Problem, scratch: Scratch, item: int) -> float:
    if math.isnan(scratch.nearest[item]):
        # Distances are not negative, so their bits order as integers do, and that loop vectorises.
        bits, least = problem.distance[item].view(np.int64), _FARTHEST_BITS
        for other in range(len(problem.relevance)):
            least = min(least, bits[other] if other != item else _FARTHEST_BITS)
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
def _screen(
    problem: Problem, scratch: Scratch, count: int, entering: int, gain: float, floor: float
) -> tuple[int, int]:
    """Of the first `count` outgoing members: how many have to be scored against `entering`, and how many then win.

    Hardly any do, and this loop has no branch to mispredict.
    """
    scored = winning = 0
    for i in range(count):
        needed, apart = max(floor, scratch.demands[i]), problem.distance[np.uint64(scratch.outgoing[i])]
        scored += gain - scratch.costs[i] > needed
        winning += gain - scratch.gains[i] - problem.lambda_ * apart[np.uint64(entering)] > needed
    return scored, winning


@inline
def _choose(problem: Problem, walker: Walker, one: Set, scratch: Scratch, listed: int, budget: int) -> tuple[int, int]:
    """Put the best allowed swap in `walker.swap`. Gives its place on the shortlist or -1, and the pairs scored."""
    shortlist, _, _, worth, incoming, outgoing, gains, costs, demands = scratch
    free = members(one)[len(problem.pins) :]
    # The pair that looks best, tabu items aside, gives a change that the others must be able to beat.
    least, least_free, most, most_free, cheapest, place = math.inf, math.inf, -math.inf, -math.inf, -1, -1
    for i in range(len(free)):
        gains[i] = gain_of(problem, one, free[i])
        costs[i] = cost = gains[i] + problem.lambda_ * _nearest(problem, scratch, free[i])
        least, cost = min(least, cost), math.inf if is_tabu(walker, free[i]) else cost
        cheapest, least_free = i if cost < least_free else cheapest, min(least_free, cost)
    for j in range(listed):
        worth[j] = gain = gain_of(problem, one, shortlist[j])
        most, gain = max(most, gain), -math.inf if is_tabu(walker, shortlist[j]) else gain
        place, most_free = j if gain > most_free else place, max(most_free, gain)
    best, spent = -math.inf, 1
    if (
        cheapest >= 0
        and place >= 0
        and allows(problem, one, free[cheapest : cheapest + 1], shortlist[place : place + 1])
    ):
        leaving, entering = walker.swap[0], walker.swap[1] = free[cheapest], shortlist[place]
        best = most_free - gains[cheapest] - problem.lambda_ * problem.distance[leaving, entering]
    else:
        place = -1

    # A tabu swap is allowed when it sets a record.
    to_record, possible = walker.record[0] - value(problem, one), 0
    for i in range(len(free)):
        at, demand = np.uint64(possible), to_record if is_tabu(walker, free[i]) else -math.inf
        outgoing[at], gains[at], costs[at], demands[at] = free[i], gains[i], costs[i], demand
        possible += most - costs[at] > max(best, demand)
    hopeful = 0
    for j in range(listed):
        incoming[np.uint64(hopeful)] = j
        hopeful += worth[j] - least > max(best, to_record if is_tabu(walker, shortlist[j]) else -math.inf)
    for j in incoming[:hopeful]:
        entering, gain = shortlist[j], worth[j]
        floor = max(best, to_record if is_tabu(walker, entering) else -math.inf)
        scored, winning = _screen(problem, scratch, possible, entering, gain, floor)
        if not winning:
            spent = min(budget, spent + scored)
            continue
        for i in range(possible):
            needed = max(floor, demands[i])
            if gain - costs[i] > needed and spent < budget:
                spent += 1
                change = gain - gains[i] - problem.lambda_ * problem.distance[outgoing[i], entering]
                if change > needed and allows(problem, one, outgoing[i : i + 1], shortlist[j : j + 1]):
                    best = floor = change
                    place, walker.swap[0], walker.swap[1] = j, outgoing[i], entering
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
