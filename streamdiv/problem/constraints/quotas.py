"""Nested maximums and top-level minimums.

A set is independent when no group is above its maximum, and there is room within k for what the minimums still lack.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from streamdiv.problem.arrays import Floats, Ints, renumbered
from streamdiv.problem.ground import Ground
from streamdiv.problem.groups import UNGROUPED, Groups, lineage
from streamdiv.problem.jit import inline, routine
from streamdiv.problem.parts import CONSTRAINT, Builder, Part, Table
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.settings import Quota, Settings

# `limit` is each group's maximum, then each group's minimum, then the sum of all minimums; `parameter` is k.
# The state is each group's count, then the number of items that the minimums lack.


@inline
def _count(table: Table, state: Floats, items: Ints, step: int) -> None:
    groups = len(state) - 1
    for item in items:
        for group in table.column[table.start[item] : table.start[item + 1]]:
            if min(state[group], state[group] + step) < table.limit[groups + group]:
                state[groups] -= step
            state[group] += step


@routine
def _load(table: Table, state: Floats, members: Ints) -> float:
    for group in range(len(state) - 1):
        state[group] = 0.0
    state[-1] = table.limit[-1]
    _count(table, state, members, 1)
    return 0.0


@routine
def _probe(table: Table, state: Floats, members: Ints, leaving: Ints, entering: Ints) -> float:
    if len(leaving) == len(entering) == 1:
        # Most swaps that a search tries run into a full group, which can be seen without counting.
        for group in table.column[table.start[entering[0]] : table.start[entering[0] + 1]]:
            full = state[group] >= table.limit[group]
            for freed in table.column[table.start[leaving[0]] : table.start[leaving[0] + 1]]:
                full &= freed != group
            if full:
                return 1.0
    _count(table, state, leaving, -1)
    _count(table, state, entering, 1)
    broken = len(members) - len(leaving) + len(entering) + state[-1] > table.parameter
    for item in entering:
        for group in table.column[table.start[item] : table.start[item + 1]]:
            broken |= state[group] > table.limit[group]
    _count(table, state, entering, -1)
    _count(table, state, leaving, 1)
    return 1.0 if broken else 0.0


def maximum(rules: Mapping[str, Quota], group: str) -> float:
    for name in (group,) if "/" in group else (group, "*"):
        if name in rules and (most := rules[name].max) is not None:
            return most
    return math.inf


def minimums(rules: Mapping[str, Quota], groups: Groups) -> dict[str, float]:
    """Each minimum, lowered to the number of items that its group can supply under the maximums."""
    wanted = {group: quota.min for group, quota in rules.items() if quota.min and group in groups.by_path}
    if not wanted:
        return {}
    supply = {group: float(groups.count[groups.by_path[group]]) for group in rules if group in groups.by_path}
    for group in sorted(supply, key=len, reverse=True):
        if (excess := supply[group] - maximum(rules, group)) > 0:
            for above in supply.keys() & lineage(group):
                supply[above] -= excess
    return {group: min(least, supply[group]) for group, least in wanted.items()}


def quotas(ground: Ground, settings: Settings) -> Builder | None:
    rules, groups = settings.quotas, ground.groups
    if not rules:
        return None
    most = np.where(groups.parent == UNGROUPED, maximum(rules, "*"), math.inf)
    least = np.zeros(len(most))
    most[UNGROUPED] = math.inf
    for group in rules.keys() & groups.by_path.keys():
        most[groups.by_path[group]] = maximum(rules, group)
    for group, floor in minimums(rules, groups).items():
        least[groups.by_path[group]] = floor
    # For each node, the nearest one at or above it that has a rule; then all such, padded with the root.
    ruled, nearest = (most < math.inf) | (least > 0), np.arange(len(most))
    ruled[UNGROUPED] = True
    while not ruled[nearest].all():
        nearest = np.where(ruled[nearest], nearest, groups.parent[nearest])
    levels = [nearest]
    while (above := nearest[groups.parent[levels[-1]]]).any():
        levels.append(above)
    lineages, lacking = np.stack(levels, axis=1), least.sum(keepdims=True)

    def part(slots: Ints) -> Part:
        used, column = renumbered(lineages[groups.node[slots]].ravel(), len(most))
        start, limit = np.arange(0, len(column) + 1, len(levels)), np.concatenate([most[used], least[used], lacking])
        return Part(
            CONSTRAINT, _load, _probe, len(used) + 1, parameter=settings.k, start=start, column=column, limit=limit
        )

    return part


def check_quotas(settings: Settings, pinned: Iterable[str | None]) -> None:
    """Raise Rejected unless some selection can hold the pins, whose groups are given, and meet the minimums."""
    rules, paths = settings.quotas, list(pinned)
    pins = Counter(group for path in paths for group in lineage(path))
    needed = len(paths)
    for group, quota in rules.items():
        if quota.min:
            if group == "*" or "/" in group or not group:
                raise Rejected(f"quotas[{show(group)}].min: {quota.min} can only stand on a named top-level group")
            if quota.min > maximum(rules, group):
                raise Rejected(f"quotas[{show(group)}].min: {quota.min} is above its max, {maximum(rules, group)}")
            needed += max(0, quota.min - pins[group])
    for group, count in pins.items():
        if count > maximum(rules, group):
            raise Rejected(f"pinned: {count} pins in group {show(group)} are above its max, {maximum(rules, group)}")
    if needed > settings.k:
        cause = "pinned" if needed == len(paths) else "quotas"
        raise Rejected(f"{cause}: {len(paths)} pins and the minimums need {needed} places, but k is {settings.k}")


def broken_quota(settings: Settings, groups: Groups, slots: Iterable[int]) -> str | None:
    """The rule that a full selection of `slots` would break, in words."""
    counts = Counter(group for slot in slots for group in lineage(groups.path(slot)))
    for group, count in counts.items():
        if count > (most := maximum(settings.quotas, group)):
            return f"group {show(group)} is at its max of {most}"
    for group, least in minimums(settings.quotas, groups).items():
        if counts[group] < least:
            return f"group {show(group)} needs its min of {least:g}"
    return None
