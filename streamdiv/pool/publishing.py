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
    **header: Any,
) -> Selection:
    """`before` are the items that `added` and `removed` compare with, and `header` has `pool`, `seq` and `changes`."""
    selected, slots, unit = result.selected, result.selected.slots.tolist(), objective.context.unit
    items = [ids[slot] for slot in slots]
    old, new = set(before), set(items)
    return Selection(
        items=items,
        added=[] if old == new else [item for item in items if item not in old],
        removed=[] if old == new else [item for item in before if item not in new],
        value=selected.value,
        quality=selected.quality,
        dispersion=selected.dispersion / unit,
        lambda_=objective.stated_lambda,
        bound=result.bound,
        evaluations=result.evaluations,
        meta={ids[slot]: _decode_meta(meta[slot]) for slot in slots if slot in meta} if meta else {},
        unit=unit if objective.settings.unit == "auto" else None,
        **header,
    )
