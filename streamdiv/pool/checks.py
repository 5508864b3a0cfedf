"""The checks of single values, which changes and arrays share. Each raises Rejected."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np

from streamdiv.pool.settings import check_limit
from streamdiv.problem.arrays import Singles
from streamdiv.problem.facets import Values, listed
from streamdiv.problem.metrics import METRICS
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.limits import Limits

_NESTED = dict, list, tuple
_encode_with_arrays = msgspec.json.Encoder(enc_hook=lambda value: value.tolist()).encode


class NoVector(Rejected):
    """Some items would have a vector and others none."""


def check_text(text: str, place: str, limits: Limits) -> None:
    try:
        size = len(text.encode())
    except UnicodeEncodeError:
        raise Rejected(f"{place}: {show(text)} is not valid Unicode") from None
    if size > limits.id_bytes:
        check_limit("id_bytes", size, limits, f"{place} {show(text)}", " bytes")


def check_length(item: str, length: int, dimensions: int) -> None:
    if length != dimensions:
        own, others = (f"a vector of length {count}" if count else "no vector" for count in (length, dimensions))
        error = Rejected if length and dimensions else NoVector
        raise error(f"vector: item {show(item)} has {own}, but the pool's other items have {others}")


def check_vectors(vectors: Singles, metric: str, ids: Sequence[str], skipped: Any = False) -> None:
    if METRICS[metric].directional:
        # One coordinate usually settles it for a single vector.
        if len(vectors) == 1 and vectors.size and vectors.item(0):
            return
        fine, fault = vectors.any(axis=1), "a zero vector"
    elif METRICS[metric].non_negative:
        fine, fault = vectors.min(axis=1) >= 0, "a negative coordinate"
    elif METRICS[metric].geographic:
        fine, fault = np.zeros(len(vectors), bool), f"{vectors.shape[1]} coordinates in place of latitude and longitude"
        if vectors.shape[1] == 2:
            fine, fault = (np.abs(vectors) <= (90, 360)).all(axis=1), "no [latitude, longitude] in degrees"
    else:
        return
    if not (fine := fine | skipped).all():
        row = int(fine.argmin())
        shown = show([float(str(number)) for number in vectors[row, :16]])
        raise Rejected(f"vector: item {show(ids[row])} has {fault}, {shown}, which the metric {metric} cannot take")


def encode_meta(meta: dict[str, Any] | None, item: str, limits: Limits) -> bytes | None:
    if meta is None:
        return None
    parts: Iterable[Any] = meta.values()
    for _ in range(limits.nesting):
        if not (nested := [part for part in parts if isinstance(part, _NESTED)]):
            break
        parts = [part for value in nested for part in (value.values() if isinstance(value, dict) else value)]
    else:
        raise Rejected(f"meta: that of item {show(item)} is nested deeper than the limit nesting of {limits.nesting}")
    try:
        encoded = _encode_with_arrays(meta)
    except (TypeError, ValueError, AttributeError):
        raise Rejected(f"meta: {show(meta)} of item {show(item)} is not JSON") from None
    if len(encoded) > limits.meta_bytes:
        check_limit("meta_bytes", len(encoded), limits, f"meta of item {show(item)}", " bytes")
    return encoded


def check_publishable(item: str, meta_bytes: int, k: int, limits: Limits) -> None:
    """An id may stand in `items`, `added`, `removed` and `meta` of one selection."""
    if (size := k * (4 * (len(msgspec.json.encode(item)) + 1) + meta_bytes)) > limits.selection_bytes:
        check_limit("selection_bytes", size, limits, f"k = {k} items as large as {show(item)} with its meta", " bytes")


def check_facets(facets: Mapping[str, Values], limits: Limits) -> None:
    for facet, values in facets.items():
        check_text(facet, "facets", limits)
        for value in listed(values):
            check_text(str(value), f"facets[{show(facet)}]", limits)


def check_positions(pins: Iterable[tuple[str, int | None]]) -> None:
    taken: dict[int, str] = {}
    for item, position in pins:
        if position is not None and taken.setdefault(position, item) != item:
            raise Rejected(f"position: {position} is given to two pins, {show(taken[position])} and {show(item)}")
