"""The OpenAPI description, generated from the routes and from the structs that they decode and encode."""

import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any, NamedTuple

import msgspec
from aiohttp.typedefs import Handler

from streamdiv.service.web.replies import Error
from streamdiv.service.web.schemas import Schema, components

JSON = "application/json"

_IN_PATH = {
    "pool": "A pool's name, percent-encoded.",
    "item": "An item's id, percent-encoded.",
    "source": "The name of a configured source.",
    "schema": "change.json or selection.json.",
}
_ERRORS = {
    "4XX": "The request is at fault, and nothing was applied.",
    "5XX": "The worker is not ready, is full, or cannot reach the pool's owner. Retry after Retry-After.",
}


class Reply(NamedTuple):
    meaning: str
    kind: Any = str
    media_type: str = JSON


class Route(NamedTuple):
    """A route without a `name` belongs to the live page, and is no part of the public interface."""

    method: str
    path: str
    handler: Handler
    name: str | None = None
    summary: str = ""
    replies: Mapping[int, Reply] = {}
    # The type of its body by media type, and the struct of its parameters after `?`.
    body: Mapping[str, Any] = {}
    query: type[msgspec.Struct] | None = None
    # Whether the token rules count it as a write.
    writes: bool = False


def describe(routes: Sequence[Route]) -> Schema:
    public = [route for route in routes if route.name]
    bodies = [kind for route in public for kind in route.body.values()]
    kinds = [Error, *bodies, *(reply.kind for route in public for reply in route.replies.values())]
    schemas, named = components(kinds, "#/components/schemas/{name}")
    schema_of = dict(zip(kinds, schemas, strict=True))
    paths: Schema = {}
    for route in public:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, schema_of)
    token = {"type": "http", "scheme": "bearer", "description": "Where one is set, writes need it. So may reads."}
    return {
        "openapi": "3.1.0",
        "info": {"title": "streamdiv", "version": version("streamdiv")},
        "paths": paths,
        "security": [{}, {"token": []}],
        "components": {"schemas": named, "securitySchemes": {"token": token}},
    }


def _operation(route: Route, schema_of: Mapping[Any, Schema]) -> Schema:
    replies = {str(status): reply for status, reply in route.replies.items()}
    replies |= {status: Reply(meaning, Error) for status, meaning in _ERRORS.items()}
    operation: Schema = {"operationId": route.name, "summary": route.summary, "parameters": _parameters(route)}
    if route.body:
        content = {media_type: {"schema": schema_of[kind]} for media_type, kind in route.body.items()}
        operation["requestBody"] = {"required": True, "content": content}
    operation["responses"] = {
        status: {"description": reply.meaning, "content": {reply.media_type: {"schema": schema_of[reply.kind]}}}
        for status, reply in replies.items()
    }
    return operation


def _parameters(route: Route) -> list[Schema]:
    name_schema = {"type": "string", "minLength": 1}
    parameters = [
        {"name": name, "in": "path", "required": True, "description": _IN_PATH[name], "schema": name_schema}
        for name in re.findall(r"{(\w+)}", route.path)
    ]
    if route.query:
        for name, schema in msgspec.json.schema(route.query)["$defs"][route.query.__name__]["properties"].items():
            parameters.append({"name": name, "in": "query", "description": schema.pop("description"), "schema": schema})
    return parameters
