"""Replaces the `text` of upserts with a `vector`, before a change is queued or journalled."""

from collections.abc import Sequence
from typing import Any

import msgspec

from streamdiv.schema.changes import Change
from streamdiv.schema.codec import decode_change
from streamdiv.schema.errors import Rejected
from streamdiv.schema.limits import Limits
from streamdiv.service.sources.embedding import Embedder, check_text

Fields = dict[str, Any]

# Changes are embedded and passed on this many at a time, so that the vectors of a backlog are never all in memory.
TEXTS_AT_ONCE = 256
# More than any coordinate takes as JSON, with its comma.
_COORDINATE_BYTES = 12


class Unembedded:
    """A change that has been checked, and lacks only the vectors of its texts."""

    def __init__(self, change: Fields, upserts: list[Fields], texts: list[str], checked: Change) -> None:
        self._change, self._upserts, self.texts, self.checked = change, upserts, texts, checked

    def complete(self, vectors: Any) -> bytes:
        for upsert, vector in zip(self._upserts, vectors, strict=True):
            # Seven decimals are all that float32 holds of a vector of length 1, in half the bytes of seventeen.
            upsert["vector"] = vector.astype(float).round(7).tolist()
        return msgspec.json.encode(self._change)


def take_texts(raw: bytes | None, dimensions: int, limits: Limits) -> Unembedded | None:
    """None if it has no text. A faulty change raises Rejected here, so that the model spends no time on it."""
    if raw is None or not may_hold_text(raw) or len(raw) > limits.message_bytes:
        return None
    try:
        change = msgspec.json.decode(raw, type=Fields)
    except (msgspec.DecodeError, ValueError, RecursionError):
        # It is rejected later, in the same words as any other change that is not JSON.
        return None
    events = change.get("events") if change.get("type") == "batch" else None
    places = {f"events[{at}].": event for at, event in enumerate(events)} if isinstance(events, list) else {"": change}
    upserts, texts = [], []
    for place, event in places.items():
        if isinstance(event, dict) and event.get("type") == "upsert" and "text" in event:
            if "vector" in event:
                raise Rejected(f"{place}text and {place}vector are both given; give one")
            texts.append(check_text(event.pop("text"), f"{place}text"))
            upserts.append(event)
    if not texts:
        return None
    raw = msgspec.json.encode(change)
    checked = decode_change(raw, limits)
    if len(raw) + len(texts) * dimensions * _COORDINATE_BYTES > limits.message_bytes:
        raise Rejected(
            f"the vectors of {len(texts):,} texts are over the limit message_bytes, {limits.message_bytes:,}"
        )
    return Unembedded(change, upserts, texts, checked)


async def embed_all(embedder: Embedder, changes: Sequence[Unembedded]) -> list[bytes]:
    vectors = await embedder.embed([text for change in changes for text in change.texts])
    raws, start = [], 0
    for change in changes:
        raws.append(change.complete(vectors[start : start + len(change.texts)]))
        start += len(change.texts)
    return raws


def may_hold_text(raw: bytes | None) -> bool:
    """A quick test that spares most changes a second decoding."""
    return raw is not None and b'"text"' in raw


async def embed_raw(embedder: Embedder, raws: Sequence[bytes | None], limits: Limits) -> dict[int, bytes | Rejected]:
    """What becomes of those changes that hold a text, by their position. The others need no help."""
    found: dict[int, bytes | Rejected] = {}
    waiting: dict[int, Unembedded] = {}
    for at, raw in enumerate(raws):
        try:
            if change := take_texts(raw, embedder.dimensions, limits):
                waiting[at] = change
        except Rejected as error:
            found[at] = error
    return found | dict(zip(waiting, await embed_all(embedder, list(waiting.values())), strict=True))
