"""`quotas`: nested maximums and top-level minimums, by group.

Beside a rule that is not a matroid, a minimum may be out of reach. It then yields, and is only a preference.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from streamdiv.problem.arrays import Floats, Ints, grown, renumbered
from streamdiv.problem.constraints.base import Namer, Rule
from streamdiv.problem.constraints.counts import counting
from streamdiv.problem.context import Context
from streamdiv.problem.coverage.saturate import saturating
from streamdiv.problem.groups import UNGROUPED, lineage
from streamdiv.problem.parts import Part
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.settings import Quota, Settings


class Maximums:
    """A group's maximum is its own, else the least of the patterns that match it. `*` stands for one part of a path."""

    def __init__(self, rules: Mapping[str, Quota]) -> None:
        self.rules = rules
        self._own = {name: quota.max for name, quota in rules.items() if quota.max is not None}
        self._patterns = [(parts, most) for name, most in self._own.items() if "*" in (parts := name.split("/"))]
        # By node of one pool's groups: its maximum, and the serial number of the node that this was worked out for.
        self._most: Floats = np.full(1, math.inf)
        self._serial: Ints = np.zeros(1, np.int64)

    def __call__(self, group: str) -> float:
        if group in self._own:
            return self._own[group]
        parts = group.split("/")
        return min((most for pattern, most in self._patterns if matches(pattern, parts)), default=math.inf)

    def of_nodes(self, nodes: Ints, serial: Ints, paths: list[str | None]) -> Floats:
        self._most, self._serial = grown(self._most, len(serial)), grown(self._serial, len(serial))
        for node in nodes[self._serial[nodes] != serial[nodes]].tolist():
            self._most[node], self._serial[node] = self(paths[node] or ""), serial[node]
        return self._most[nodes]


def matches(pattern: list[str], parts: list[str]) -> bool:
    return len(pattern) == len(parts) and all(want in ("*", part) for want, part in zip(pattern, parts, strict=True))


class Quotas(Rule):
    matroid = True
    setting = "quotas"
    remedy = "raise the quotas' max, or add items of other groups"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        groups, rules = self.ground.groups, self.settings.quotas
        if "quotas" not in groups.memo or groups.memo["quotas"].rules != rules:
            groups.memo["quotas"] = Maximums(rules)
        self._maximum: Maximums = groups.memo["quotas"]
        # Each minimum, lowered to what its group can supply under the maximums.
        self._minimums = {
            group: supply
            for group, quota in rules.items()
            if quota.min and group in groups.by_path and (supply := self._supply(groups.by_path[group], quota.min))
        }
        self.prefers = bool(self._minimums and (self.settings.min_distance or self.settings.caps))

    @staticmethod
    def applies(context: Context) -> bool:
        return bool(context.settings.quotas)

    @property
    def key(self) -> list[Any]:
        return list(map(list, self._minimums.items()))

    def _supply(self, node: int, wanted: float) -> float:
        groups = self.ground.groups
        wanted, found = min(wanted, self._maximum(groups.paths[node] or "")), float(groups.eligible[node])
        for child in groups.children.get(node, ()):
            if found >= wanted:
                break
            found += self._supply(child, wanted)
        return float(min(found, wanted))

    def _table(self, slots: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        """Each item's groups that have a rule, as `start` and `column`; and their maximums and minimums."""
        groups = self.ground.groups
        levels = [groups.node[slots]]
        while np.count_nonzero(above := groups.parent[levels[-1]]):
            levels.append(above)
        nodes, column = renumbered(np.array(levels).T.ravel(), len(groups.parent))
        most, least = self._maximum.of_nodes(nodes, groups.serial, groups.paths), np.zeros(len(nodes))
        for group, floor in self._minimums.items():
            least[nodes == groups.by_path[group]] = floor
        ruled = (nodes != UNGROUPED) & ((most < math.inf) | (least > 0))
        kept = ruled[column]
        start = np.concatenate([[0], kept.cumsum()[len(levels) - 1 :: len(levels)]])
        return start, (ruled.cumsum() - 1)[column[kept]], most[ruled], least[ruled]

    def part(self, slots: Ints) -> Part:
        start, column, most, least = self._table(slots)
        binding = not self.prefers
        return counting(start, column, most, binding * least, binding * sum(self._minimums.values()), self.settings.k)

    def preference(self, slots: Ints) -> Part:
        start, column, _, least = self._table(slots)
        return saturating(start, column, np.ones(len(column)), least)

    def broken(self, others: Ints, slot: int, name: Namer) -> str | None:
        path = self.ground.groups.path
        counts = Counter(group for each in (*others.tolist(), slot) for group in lineage(path(each)))
        for group in lineage(path(slot)):
            if counts[group] > (most := self._maximum(group)):
                return f"group {show(group)} is at its max of {most}"
        lacking = {group: least - counts[group] for group, least in self._minimums.items() if counts[group] < least}
        if lacking and len(others) < self.settings.k < len(others) + 1 + sum(lacking.values()):
            group = next(iter(lacking))
            return f"group {show(group)} needs its min of {self._minimums[group]:g}"
        return None


def check_quotas(settings: Settings, pinned: Iterable[str | None], maximums: bool = True) -> None:
    """Raise Rejected unless some selection can hold the pins, whose groups are given, and meet the minimums."""
    rules, paths = settings.quotas, list(pinned)
    if not rules and len(paths) <= settings.k:
        return
    maximum, pins = Maximums(rules), Counter(group for path in paths for group in lineage(path))
    needed = len(paths)
    for group, quota in rules.items():
        if quota.min:
            if group == "*" or "/" in group or not group:
                raise Rejected(f"quotas[{show(group)}].min: {quota.min} can only stand on a named top-level group")
            if quota.min > maximum(group):
                raise Rejected(f"quotas[{show(group)}].min: {quota.min} is above its max, {maximum(group)}")
            needed += max(0, quota.min - pins[group])
    for group, count in pins.items() if maximums else ():
        if count > maximum(group):
            raise Rejected(f"pinned: {count} pins in group {show(group)} are above its max, {maximum(group)}")
    if needed > settings.k:
        cause = "pinned" if needed == len(paths) else "quotas"
        raise Rejected(f"{cause}: {len(paths)} pins and the minimums need {needed} places, but k is {settings.k}")
