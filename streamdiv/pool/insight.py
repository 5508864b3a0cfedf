"""Views of a pool's distances, taken without changing it."""

from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamdiv.pool.items import Items
from streamdiv.problem.arrays import NOTHING, Floats, Ints
from streamdiv.problem.largest import largest
from streamdiv.problem.objective import Objective
from streamdiv.problem.places import distinct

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


def _leading_axes(matrix: Floats) -> tuple[Floats, Floats]:
    """Like `eigh`, for a few leading axes. `eigh` wakes BLAS's threads, which take a second on a busy machine."""
    basis = np.random.default_rng(0).standard_normal((len(matrix), min(len(matrix), 8)))
    for _ in range(20):
        basis = np.linalg.qr(matrix @ basis).Q
    lengths, turn = np.linalg.eigh(basis.T @ matrix @ basis)
    return lengths, basis @ turn


def layout(items: Items, objective: Objective, shown: Ints, most: int) -> Layout:
    """The selected items, the most relevant and an even sample, by landmark multidimensional scaling."""
    alive = np.flatnonzero(items.ground.eligible)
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
    slots = np.flatnonzero(objective.ground.eligible)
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
