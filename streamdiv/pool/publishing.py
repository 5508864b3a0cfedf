"""From a round's result, in slots, to a selection."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from streamdiv.problem.objective import Objective
from streamdiv.schema.selection import Selection
from streamdiv.search.solver import Result

_decode_meta = msgspec.json.Decoder(dict[str, Any]).decode


def selection_of(
    result: Result,
    objective: Objective,
    ids: Sequence[Any],
    meta: Mapping[int, bytes],
    before: list[Any],
    pool: str,
    seq: int,
    changes: int,
) -> Selection:
    """`before` are the items that `added` and `removed` compare with."""
    selected, slots, unit = result.selected, result.selected.slots.tolist(), objective.context.unit
    items, added, removed = list(map(ids.__getitem__, slots)), [], []
    if items != before:
        old, new = set(before), set(items)
        added, removed = [item for item in items if item not in old], [item for item in before if item not in new]
    return Selection(
        pool=pool,
        seq=seq,
        changes=changes,
        items=items,
        added=added,
        removed=removed,
        value=selected.value,
        quality=selected.quality,
        dispersion=selected.dispersion / unit,
        lambda_=objective.stated_lambda,
        bound=result.bound,
        evaluations=result.evaluations,
        meta={ids[slot]: _decode_meta(meta[slot]) for slot in slots if slot in meta} if meta else {},
        unit=unit if objective.settings.unit == "auto" else None,
    )
