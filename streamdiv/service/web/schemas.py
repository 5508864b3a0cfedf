"""JSON Schemas, generated from the types that are decoded and encoded, and from the registries of names."""

from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any

import msgspec
from aiohttp import web

from streamdiv.problem.coverage import AnyTerm
from streamdiv.problem.measures import MEASURES
from streamdiv.problem.metrics import METRICS
from streamdiv.schema.changes import POOL_NAME_BYTES, Change, Envelope
from streamdiv.schema.errors import unknown
from streamdiv.schema.presets import PRESETS
from streamdiv.schema.selection import Selection
from streamdiv.schema.settings import Settings
from streamdiv.search.algorithms import ALGORITHMS
from streamdiv.service.web.replies import Refusal, json_response

Schema = dict[str, Any]
Binary = Annotated[str, msgspec.Meta(extra_json_schema={"format": "binary"})]

_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
_NULL = {"type": "null"}


def components(kinds: Sequence[Any], reference: str = "#/$defs/{name}") -> tuple[list[Schema], dict[str, Schema]]:
    """A schema for each of `kinds`, and by name those that they refer to. Change must be among them."""
    (terms, *schemas), types = msgspec.json.schema_components([list[AnyTerm], *kinds], ref_template=reference)
    for each in types.values():
        if "type" in (fields := each["properties"]):
            fields["pool"] = _nullable({"type": "string", "minLength": 1, "maxLength": POOL_NAME_BYTES})
            fields["time"] = _nullable({"type": "number"}, {"type": "string", "format": "date-time"})
    for name in types.keys() & {"Configure", "Request", "Rerank"}:
        _refine_settings(types[name], terms)
    for name, default in msgspec.to_builtins(Settings()).items():
        types["Configure"]["properties"][name]["default"] = default

    # The rules that the types check in `__post_init__`.
    types["Relevance"]["oneOf"] = [{"required": ["value"]}, {"required": ["delta"]}]
    types["Batch"]["properties"]["events"]["items"]["properties"] = dict.fromkeys(Envelope.__struct_fields__, _NULL)
    return schemas, types


def _refine_settings(schema: Schema, terms: Schema) -> None:
    for name, known in (("preset", PRESETS), ("measure", MEASURES), ("metric", METRICS), ("algorithm", ALGORITHMS)):
        schema["properties"][name] = _nullable({"enum": list(known)})
    schema["properties"]["coverage"] = _nullable(terms)
    weights = ["lambda", "diversity"]
    schema["not"] = {"required": weights, "properties": {name: {"type": "number"} for name in weights}}


def change_schema() -> Schema:
    (change,), types = components([Change])
    return {**_DIALECT, "title": "streamdiv change", **change, "$defs": types}


def selection_schema() -> Schema:
    selection: Schema = msgspec.json.schema(Selection)["$defs"]["Selection"]
    for name in ("items", "added", "removed"):
        # A row number is what `streamdiv.select` gives.
        selection["properties"][name] |= {"items": {"type": ["string", "integer"]}, "uniqueItems": True}
    return {**_DIALECT, **selection, "title": "streamdiv selection"}


SCHEMAS = {"change.json": change_schema, "selection.json": selection_schema}


@cache
def encoded(name: str) -> bytes:
    return msgspec.json.format(msgspec.json.encode(SCHEMAS[name]()))


async def get(request: web.Request) -> web.Response:
    if (name := request.match_info["schema"]) not in SCHEMAS:
        raise Refusal(404, unknown("schema", name, SCHEMAS))
    return json_response(encoded(name))


def _nullable(*choices: Schema) -> Schema:
    return {"anyOf": [*choices, _NULL]}
