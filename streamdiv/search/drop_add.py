"""Tabu search for any objective: drop a member, then add the outsider that adds most."""

import math

import numpy as np

from streamdiv.problem.arrays import Ints
from streamdiv.problem.jit import inline, search_kernel
from streamdiv.problem.sets import INSIDE, OUTSIDE, Problem, Set, allows, members, move, probe_value, value
from streamdiv.search.random import below
from streamdiv.search.tabu_state import IDLE, STEP, Walker, is_stuck, is_tabu, kick, stepped

# After this many members in a row have had no better replacement, a swap is made even at a loss.
_TRIES = 2
# A removal can cost far more to score than an addition, so in a large set only so many are weighed.
_MOST_WEIGHED = 50


def walk(problem: Problem, walker: Walker, one: Set, budget: int) -> int:
    """Step while the budget lasts, and give the evaluations spent."""
    return _walk(problem, walker, one, np.arange(len(problem.relevance)), budget)


@inline
def _cheapest_member(problem: Problem, walker: Walker, one: Set) -> int:
    best, chosen, first = -math.inf, -1, below(walker.generator, problem.rank)
    for step in range(min(problem.rank, _MOST_WEIGHED)):
        at = (first + step) % problem.rank
        leaving = members(one)[at : at + 1]
        if one.inside[leaving[0]] == INSIDE and not is_tabu(walker, leaving[0]):
            worth = probe_value(problem, one, leaving, leaving[:0])
            if worth > best:
                best, chosen = worth, leaving[0]
    return chosen


@inline
def _best_outsider(problem: Problem, walker: Walker, rest: Set, items: Ints, floor: float) -> int:
    """The best above `floor`. The scan starts anywhere, so that ties fall differently each time."""
    chosen, at = -1, below(walker.generator, len(items))
    for _ in range(len(items)):
        at = at + 1 if at + 1 < len(items) else 0
        if rest.inside[at] == OUTSIDE and at != walker.swap[0] and allows(problem, rest, items[:0], items[at : at + 1]):
            worth = probe_value(problem, rest, items[:0], items[at : at + 1])
            if worth > floor and (worth > walker.record[0] or not is_tabu(walker, at)):
                floor, chosen = worth, at
    return chosen


@search_kernel
def _walk(problem: Problem, walker: Walker, one: Set, items: Ints, budget: int) -> int:
    leaving, entering = walker.swap[:1], walker.swap[1:]
    pins, spent, failures = len(problem.pins), 0, 0
    while budget - spent >= len(items):
        if is_stuck(problem, walker):
            spent += kick(problem, walker, one, budget - spent)
            continue
        # The member that is cheapest to lose need not have the best replacement. So others, longest in first, get
        # their turn, and are swapped only for a gain.
        forced = failures >= _TRIES
        leaving[0] = _cheapest_member(problem, walker, one) if forced else -1
        spent += len(items) - problem.rank + (min(problem.rank, _MOST_WEIGHED) if forced else 0)
        if leaving[0] < 0:
            leaving[0] = members(one)[pins]
        floor = -math.inf if forced else value(problem, one)
        move(problem, one, one, leaving, leaving[:0])
        entering[0] = _best_outsider(problem, walker, one, items, floor)
        if entering[0] >= 0:
            move(problem, one, one, leaving[:0], entering)
            stepped(problem, walker, one)
            failures = 0
        else:
            move(problem, one, one, leaving[:0], leaving)
            walker.clock[STEP] += 1
            walker.clock[IDLE] += 1
            failures = 0 if forced else failures + 1
    return spent
