"""Tabu search by best swap, for relevance plus the sum of distances.

A swap changes the value by gain(entering) - gain(leaving) - lambda * d(leaving, entering). So one pass over the gains
shows the few pairs that can win, and only those are scored. Gains move little in one step, so most passes cover only a
shortlist of the best outsiders.
"""

import math
from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import inline, kernel
from streamdiv.problem.sets import INSIDE, OUTSIDE, Problem, Set, allows, members, move, value
from streamdiv.search.largest import fill_largest
from streamdiv.search.walker import IDLE, Walker, is_stuck, is_tabu, kick, stepped

import os

_SHORTLIST = int(os.environ.get("SL", 32))
_SHORTLIST_STEPS = int(os.environ.get("SS", 10))


class Scratch(NamedTuple):
    shortlist: Ints
    # By item: its gain, and its distance to the nearest other (NaN until needed).
    gains: Floats
    nearest: Floats
    # The members that may leave, by the least that losing each can cost; and those costs.
    outgoing: Ints
    cost: Floats


def walk(problem: Problem, walker: Walker, one: Set, budget: int) -> int:
    """Step while the budget lasts, and give the evaluations spent."""
    items = len(problem.relevance)
    # Under a constraint the best outsiders may all be barred, so none is left out.
    listed = items if problem.parts.constraints else min(items, max(_SHORTLIST, items // 16))
    scratch = Scratch(
        np.empty(listed, np.int64),
        np.empty(items),
        np.full(items, math.nan),
        np.empty(problem.rank, np.int64),
        np.empty(problem.rank),
    )
    return _walk(problem, walker, one, scratch, _SHORTLIST_STEPS, budget)


@inline
def _gain(problem: Problem, one: Set, item: int) -> float:
    return float(problem.relevance[item] + problem.lambda_ * one.gain[item])


@inline
def _nearest(problem: Problem, scratch: Scratch, item: int) -> float:
    if math.isnan(scratch.nearest[item]):
        least = math.inf
        for other in range(len(problem.relevance)):
            if other != item:
                least = min(least, problem.distance[item, other])
        scratch.nearest[item] = least
    return float(scratch.nearest[item])


@inline
def _rank_members(problem: Problem, one: Set, scratch: Scratch) -> int:
    count = 0
    for item in members(one):
        if one.inside[item] == INSIDE:
            cost, at = _gain(problem, one, item) + problem.lambda_ * _nearest(problem, scratch, item), count
            while at and scratch.cost[at - 1] > cost:
                scratch.cost[at], scratch.outgoing[at] = scratch.cost[at - 1], scratch.outgoing[at - 1]
                at -= 1
            scratch.cost[at], scratch.outgoing[at] = cost, item
            count += 1
    return count


@inline
def _choose(problem: Problem, walker: Walker, one: Set, scratch: Scratch, listed: int, budget: int) -> tuple[int, int]:
    """Put the best allowed swap in `walker.swap`. Gives its place on the shortlist or -1, and the pairs scored."""
    outgoing = _rank_members(problem, one, scratch)
    # A tabu swap is allowed when it sets a record.
    to_record = walker.record[0] - value(problem, one)
    best, place, spent = -math.inf, -1, 0
    for j in range(listed):
        entering = scratch.shortlist[j]
        gain = _gain(problem, one, entering)
        floor = max(best, to_record) if is_tabu(walker, entering) else best
        for i in range(outgoing):
            if gain - scratch.cost[i] <= floor or spent == budget:
                break
            leaving = scratch.outgoing[i]
            needed = max(floor, to_record) if is_tabu(walker, leaving) else floor
            if gain - scratch.cost[i] > needed:
                spent += 1
                change = gain - _gain(problem, one, leaving) - problem.lambda_ * problem.distance[leaving, entering]
                if change > needed and allows(problem, one, scratch.outgoing[i : i + 1], scratch.shortlist[j : j + 1]):
                    best = floor = change
                    place, walker.swap[0], walker.swap[1] = j, leaving, entering
    return place, spent


@kernel
def _walk(problem: Problem, walker: Walker, one: Set, scratch: Scratch, steps_a_list: int, budget: int) -> int:
    items = len(problem.relevance)
    spent = listed = steps_left = 0
    while budget - spent > (problem.rank + listed if steps_left else items):
        if is_stuck(problem, walker):
            spent += kick(problem, walker, one, budget - spent)
            steps_left = 0
            continue
        if steps_left:
            spent += problem.rank + listed
        else:
            for item in range(items):
                scratch.gains[item] = _gain(problem, one, item) if one.inside[item] == OUTSIDE else -math.inf
            listed, steps_left = fill_largest(scratch.gains, scratch.shortlist), steps_a_list
            spent += items
        place, pairs = _choose(problem, walker, one, scratch, listed, budget - spent)
        spent += pairs
        steps_left -= 1
        if place >= 0:
            move(problem, one, one, walker.swap[:1], walker.swap[1:])
            stepped(problem, walker, one)
            scratch.shortlist[place] = walker.swap[0]
        elif budget - spent > items:
            walker.clock[IDLE] = items
    return spent
