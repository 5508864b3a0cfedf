"""Each item's group, as a tree of paths."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamdiv.problem.arrays import NOTHING, Bools, Ints, State, grown, room_for

UNGROUPED = 0
# The parent and the serial number of the root, which never change, so pools without groups share them.
_ROOT: Ints = np.zeros(1, np.int64)


def lineage(path: str | None) -> list[str]:
    """The groups that `path` counts toward, from the top level down."""
    steps = path.split("/") if path else []
    return ["/".join(steps[: depth + 1]) for depth in range(len(steps))]


class Groups:
    """A node lives while an item is at or below it. Node 0 is the root, where ungrouped items sit."""

    def __init__(self) -> None:
        self.node: Ints = NOTHING
        self.by_path: dict[str, int] = {}
        self.children: dict[int, set[int]] = {}
        # By node: its path, its parent, the eligible items right in it, and all the items at or below it.
        self.paths: list[str | None] = [None]
        self.parent, self.eligible, self._count = _ROOT, np.zeros(1, np.int64), [0]
        # By node, a number that no earlier node had, since nodes are used again. What is known of a node can be kept
        # in `memo` for as long as this stays the same.
        self.serial: Ints = _ROOT
        self.memo: dict[str, Any] = {}
        self._made = 0
        self._free: list[int] = []

    def reserve(self, slots: int) -> None:
        self.node = grown(self.node, slots)

    def path(self, slot: int) -> str | None:
        return self.paths[self.node.item(slot)]

    def set(self, slot: int, path: str | None, eligible: bool) -> None:
        node = self.node.item(slot)
        if self.paths[node] == (path or None):
            return
        if eligible:
            self.eligible[node] -= 1
        while node != UNGROUPED:
            self._count[node] -= 1
            if not self._count[node]:
                self._delete(node)
            node = self.parent.item(node)
        self.node[slot] = node = self._enter(path, 1)
        if eligible:
            self.eligible[node] += 1

    def set_many(self, slots: Ints, paths: list[str | None], eligible: Bools) -> None:
        for slot in slots[self.node[slots] != UNGROUPED].tolist():
            self.set(slot, None, False)
        numbers = {path: number for number, path in enumerate(dict.fromkeys(paths))}
        kinds = np.fromiter(map(numbers.__getitem__, paths), np.int64, len(paths))
        nodes = list(map(self._enter, numbers, np.bincount(kinds).tolist()))
        self.node[slots] = np.array(nodes, np.int64)[kinds]
        self.recount(eligible)

    def recount(self, eligible: Bools) -> None:
        if self.by_path:
            self.eligible = np.bincount(self.node[: len(eligible)][eligible], minlength=len(self.parent))
        else:
            self.eligible = np.zeros(len(self.parent), np.int64)

    def matching(self, paths: Iterable[str]) -> Bools:
        """By slot, whether the item is in one of `paths`, or below it."""
        wanted, nodes = np.zeros(len(self.parent), bool), [self.by_path[path] for path in paths if path in self.by_path]
        while nodes:
            if not wanted[node := nodes.pop()]:
                wanted[node] = True
                nodes += self.children.get(node, ())
        return wanted[self.node]

    def _enter(self, path: str | None, items: int) -> int:
        if not (node := self.by_path.get(path or "", UNGROUPED)):
            for group in lineage(path):
                node = self.by_path.get(group) or self._add(group, node)
        above = node
        while above != UNGROUPED:
            self._count[above] += items
            above = self.parent.item(above)
        return node

    def _add(self, path: str, parent: int) -> int:
        if not self._free:
            self._free.append(len(self.paths))
            self.paths.append(None)
            self._count.append(0)
            room = room_for(len(self.paths), len(self.parent))
            self.parent, self.eligible = grown(self.parent, room), grown(self.eligible, room)
            self.serial = grown(self.serial, room)
        node = self.by_path[path] = self._free.pop()
        self._made += 1
        self.paths[node], self.parent[node], self.serial[node] = path, parent, self._made
        self.children.setdefault(parent, set()).add(node)
        return node

    def _delete(self, node: int) -> None:
        del self.by_path[self.paths[node] or ""]
        self.paths[node] = None
        self.children.pop(node, None)
        self.children[self.parent.item(node)].remove(node)
        self._free.append(node)

    def state(self, span: int) -> State:
        return {"paths": self.paths, "node": self.node[:span]}

    def restore(self, state: State, eligible: Bools) -> None:
        if len(slots := state["node"].nonzero()[0]):
            self.set_many(slots, [state["paths"][node] for node in state["node"][slots].tolist()], eligible)
