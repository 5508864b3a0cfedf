"""Each item's group, as a tree of paths."""

import numpy as np

from streamdiv.problem.arrays import Ints, State, grown, room_for

UNGROUPED = 0


def lineage(path: str | None) -> list[str]:
    """The groups that `path` counts toward, from the top level down."""
    steps = path.split("/") if path else []
    return ["/".join(steps[: depth + 1]) for depth in range(len(steps))]


class Groups:
    """A node lives while an item is at or below it. Node 0 is the root, where ungrouped items sit."""

    def __init__(self) -> None:
        self.node: Ints = np.zeros(0, np.int64)
        self.parent: Ints = np.zeros(1, np.int64)
        # Items at or below each node but the root.
        self.count: Ints = np.zeros(1, np.int64)
        self.by_path: dict[str, int] = {}
        self._paths: list[str | None] = [None]
        self._free: list[int] = []

    def reserve(self, slots: int) -> None:
        self.node = grown(self.node, slots)

    def path(self, slot: int) -> str | None:
        return self._paths[self.node.item(slot)]

    def set(self, slot: int, path: str | None) -> None:
        node = self.node.item(slot)
        while node != UNGROUPED:
            self.count[node] -= 1
            if not self.count[node]:
                del self.by_path[self._paths[node] or ""]
                self._paths[node] = None
                self._free.append(node)
            node = self.parent.item(node)
        for group in lineage(path):
            node = self.by_path.get(group) or self._add(group, node)
            self.count[node] += 1
        self.node[slot] = node

    def _add(self, path: str, parent: int) -> int:
        if not self._free:
            self._free.append(len(self._paths))
            self._paths.append(None)
            room = room_for(len(self._paths), len(self.parent))
            self.parent, self.count = grown(self.parent, room), grown(self.count, room)
        node = self.by_path[path] = self._free.pop()
        self._paths[node], self.parent[node] = path, parent
        return node

    def state(self, span: int) -> State:
        return {"paths": self._paths, "node": self.node[:span]}

    def restore(self, state: State) -> None:
        for slot in np.flatnonzero(state["node"]).tolist():
            self.set(slot, state["paths"][state["node"][slot]])
