"""From the body of a request for a selection to a struct that is within the limits, with vectors for its texts."""

from typing import Any, TypeVar

import msgspec
from msgspec import UNSET

from streamdiv.schema.changes import Envelope, Upsert
from streamdiv.schema.codec import parse_leniently
from streamdiv.schema.errors import Rejected
from streamdiv.schema.reasons import convert
from streamdiv.schema.requests import POOL_ONLY, Request
from streamdiv.service.config.options import LimitOptions
from streamdiv.service.sources.embedding import Embedder, check_text
from streamdiv.service.web.bodies import as_utf8

R = TypeVar("R", bound=Request)

Candidate: Any = msgspec.defstruct(
    "Candidate",
    [
        (field.name, field.type, field.default)
        for field in msgspec.structs.fields(Upsert)
        if field.name not in Envelope.__struct_fields__
    ],
    namespace={"__doc__": "An item to choose from. It has the fields of an upsert."},
    kw_only=True,
    forbid_unknown_fields=True,
)


class Rerank(Request, kw_only=True):  # type: ignore[call-arg]  # as for Request
    """Items to select from, with any settings. `preset` is "search" unless it is given, and null is none."""

    items: list[Candidate]


def decode_request(body: bytes, kind: type[R], limits: LimitOptions) -> R:
    """No body is an empty request. Whatever the bytes are, the only error is Rejected."""
    body = as_utf8(body).strip() or b"{}"
    try:
        request = msgspec.json.decode(body, type=kind)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        fields = parse_leniently(body)
        if isinstance(fields, dict) and (names := fields.keys() & POOL_ONLY):
            raise Rejected(f"{min(names)}: only a pool has this setting, so a request cannot give it") from None
        convert(fields, kind)
        raise Rejected(f"not valid JSON: {error}") from None
    _check("k", request.k or 0, "k", limits)
    _check("budget", request.budget or 0, "budget", limits)
    for field in ("exclude", "after", "boost", "items"):
        _check(field, len(getattr(request, field, ())), "items", limits, " items")
    values = sum(len(each) if isinstance(each, list) else 1 for each in request.where.values())
    _check("where", values, "items", limits, " values")
    return request


def _check(field: str, amount: int, limit: str, limits: LimitOptions, unit: str = "") -> None:
    if amount > (most := getattr(limits, f"select_{limit}")):
        raise Rejected(f"{field}: {amount:,}{unit} is above the limit --max-select-{limit} of {most:,}")


async def embed_texts(request: Request, embedder: Embedder | None) -> None:
    """Give the query and each item that has a `text` its `vector` instead. Raises Rejected."""
    items = request.items if isinstance(request, Rerank) else []
    holders = {f"items[{at}]": item for at, item in enumerate(items) if item.text is not UNSET}
    if both := [place for place, item in holders.items() if item.vector is not UNSET]:
        raise Rejected(f"{both[0]}: text and vector are both given; give one")
    if request.query and request.query.text:
        holders["query"] = request.query
    if not holders:
        return
    if embedder is None:
        raise Rejected(f"{next(iter(holders))}.text: this daemon has no --embedding-model; send a vector")
    vectors = await embedder.embed([check_text(each.text, f"{place}.text") for place, each in holders.items()])
    for each, vector in zip(holders.values(), vectors, strict=True):
        each.vector, each.text = vector.tolist(), None if each is request.query else UNSET
