"""Questions about a pool that are answered without changing it."""

import math
from copy import copy
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamdiv.pool.items import Items
from streamdiv.problem.arrays import NOTHING, Floats, Ints, distinct
from streamdiv.problem.constraints.quotas import broken_quota
from streamdiv.problem.objective import Objective
from streamdiv.schema.selection import Explanation, Swap
from streamdiv.search.largest import largest
from streamdiv.search.workspace import Scored, Workspace

_LANDMARKS = 96


class Layout(NamedTuple):
    """Items on a plane, where nearness roughly follows the pool's distances."""

    items: list[str]
    points: Floats
    relevance: Floats
    meta: list[dict[str, Any] | None]
    groups: list[str | None]


def _meta(items: Items, slot: int) -> dict[str, Any] | None:
    return msgspec.json.decode(items.meta[slot]) if slot in items.meta else None


def _without_rules(objective: Objective, rank: int) -> Objective:
    ground = copy(objective.ground)
    ground.pins, ground.independent = set(), None
    free = Objective(ground, msgspec.structs.replace(objective.settings, quotas={}))
    free.relevance, free.rank = objective.relevance, rank
    return free


def unconstrained(objective: Objective, slots: Ints) -> Scored:
    return Workspace.around(_without_rules(objective, len(slots)), slots).score(slots)


def top(items: Items, objective: Objective, count: int) -> list[str]:
    return [items.ids[slot] for slot in largest(objective.relevance, count).tolist()]


def explain(items: Items, objective: Objective, shown: Ints, item: str) -> Explanation:
    ground, slot = items.ground, items.slot[item]
    facts = Explanation(
        item=item,
        selected=slot in shown,
        relevance=float(objective.relevance[slot]),
        group=ground.groups.path(slot),
        pinned=slot in ground.pins,
        meta=_meta(items, slot),
    )
    now = unconstrained(objective, shown)
    if facts.selected:
        return msgspec.structs.replace(facts, adds=now.value - unconstrained(objective, shown[shown != slot]).value)
    if not len(shown):
        return facts
    entering = np.array([slot])
    allowed = Workspace.around(objective, shown, entering).best_swap(shown, shown, entering)
    free = Workspace.around(_without_rules(objective, len(shown)), shown, entering).best_swap(shown, shown, entering)
    gain, rule = allowed.value - now.value, None
    if gain == -math.inf or free.value > max(allowed.value, now.value) + now.rounding:
        rule = broken_quota(objective.settings, ground.groups, free.applied(shown).tolist())
        if free.leaving in ground.pins:
            rule = f"{msgspec.json.encode(items.ids[free.leaving]).decode()} is pinned"
        rule = rule or "the independence oracle"
    elif now.rounding < gain <= objective.settings.min_gain * abs(now.value):
        rule = f"the gain is within min_gain, {objective.settings.min_gain:g} of the value"
    swap = Swap(items.ids[allowed.leaving], gain) if gain > -math.inf else None
    return msgspec.structs.replace(facts, best_swap=swap, rule=rule)


def _leading_axes(matrix: Floats) -> tuple[Floats, Floats]:
    """Like `eigh`, for a few leading axes. `eigh` wakes BLAS's threads, which take a second on a busy machine."""
    basis = np.random.default_rng(0).standard_normal((len(matrix), min(len(matrix), 8)))
    for _ in range(20):
        basis = np.linalg.qr(matrix @ basis).Q
    lengths, turn = np.linalg.eigh(basis.T @ matrix @ basis)
    return lengths, basis @ turn


def layout(items: Items, objective: Objective, shown: Ints, most: int) -> Layout:
    """The selected items, the most relevant and an even sample, by landmark multidimensional scaling."""
    alive = np.flatnonzero(items.ground.alive)
    spread = alive[:: len(alive) // max(1, most) + 1]
    slots = distinct(NOTHING, shown, largest(objective.relevance, most // 4), spread)[: max(most, len(shown))]
    points = np.zeros((len(slots), 2))
    if len(slots) > 1:
        # Landmarks do not depend on the selection, so the map holds still while that changes.
        landmarks = alive[:: len(alive) // _LANDMARKS + 1]
        inner = items.ground.distances.block(landmarks, landmarks)
        unit = inner.max() or 1.0
        inner, outer = (inner / unit) ** 2, (items.ground.distances.block(slots, landmarks) / unit) ** 2
        means = inner.mean(axis=0)
        lengths, axes = _leading_axes((means + means[:, None] - inner - means.mean()) / 2)
        axes = axes[:, :-3:-1] / np.sqrt(np.maximum(lengths[:-3:-1], 1e-9))
        points = np.einsum("il,la->ia", means - outer, axes * np.where((axes**3).sum(axis=0) < 0, -1, 1)) / 2
    listed = slots.tolist()
    ids, meta = [items.ids[slot] for slot in listed], [_meta(items, slot) for slot in listed]
    return Layout(ids, points, objective.relevance[slots], meta, list(map(items.ground.groups.path, listed)))


def alpha(objective: Objective, sample: int) -> float:
    """The least alpha with d(a, c) <= alpha * (d(a, b) + d(b, c)), over all triples of up to `sample` items."""
    slots = np.flatnonzero(objective.ground.alive)
    if len(slots) > sample:
        slots = np.random.default_rng(objective.settings.seed).choice(slots, sample, replace=False)
    direct = objective.ground.distances.block(slots, slots)
    shortest = direct.copy()
    for via in direct:
        np.minimum(shortest, via[:, None] + via, out=shortest)
    # Parallel vectors are a rounding error apart, and that is no detour.
    longer = direct - shortest > 1e-7 * direct.max(initial=0)
    with np.errstate(divide="ignore"):
        return float((direct[longer] / shortest[longer]).max(initial=1.0))
