"""Every route: what answers it, what it takes and what it gives. The router and the OpenAPI both come from here."""

from functools import cache
from typing import Any

import msgspec
from aiohttp import web

from streamdiv.schema.changes import Change
from streamdiv.schema.requests import Request
from streamdiv.schema.selection import Explanation, Selection
from streamdiv.schema.settings import Settings
from streamdiv.service.web import schemas
from streamdiv.service.web.changes import Applied, Changes, Queued
from streamdiv.service.web.contents import Contents, Items, Listing
from streamdiv.service.web.events import Streams
from streamdiv.service.web.openapi import JSON, Reply, Route, describe
from streamdiv.service.web.page import files
from streamdiv.service.web.page.steering import Steering
from streamdiv.service.web.page.views import Views
from streamdiv.service.web.replies import json_response
from streamdiv.service.web.request_bodies import Rerank
from streamdiv.service.web.requests import Requests
from streamdiv.service.web.sources import RecordKey
from streamdiv.service.web.status import Liveness, Pools, Readiness, Status

_LINES = "application/x-ndjson"
_POOL = "/v1/pools/{pool}"
_OUTCOMES = {
    200: Reply("Each line's outcome. Some may be rejected.", Applied),
    202: Reply("With Kafka: the changes are in the topic, and no pool has seen them yet.", Queued),
}
_SELECTION = {200: Reply("The selection.", Selection)}
_DOCUMENT = {200: Reply("The document.", dict[str, Any])}


def api_routes(
    changes: Changes, status: Status, streams: Streams, contents: Contents, requests: Requests
) -> list[Route]:
    @cache
    def described() -> bytes:
        return msgspec.json.encode(describe(routes))

    async def openapi(_request: web.Request) -> web.Response:
        return json_response(described())

    # fmt: off
    routes = [
        Route("POST", "/v1/changes", changes.post, "postChanges", "Apply changes, and answer once they are durable",
              _OUTCOMES, {JSON: Change | list[Change], _LINES: str}, writes=True),
        Route("POST", "/v1/sources/{source}", changes.post_records, "postRecords", "Map a source's records to changes",
              _OUTCOMES, {JSON: Any, _LINES: str, "application/octet-stream": schemas.Binary}, RecordKey, writes=True),
        Route("POST", "/v1/select", requests.from_items, "selectFromItems", "Select from the items sent, with no pool",
              _SELECTION, {JSON: Rerank}),
        Route("GET", "/v1/pools", status.pools, "listPools", "Every pool, in short",
              {200: Reply("The pools, by name.", Pools)}),
        Route("GET", _POOL, status.selection, "getSelection", "The pool's latest committed selection",
              _SELECTION),
        Route("POST", f"{_POOL}/select", requests.from_pool, "selectFromPool", "Select for one reader",
              _SELECTION, {JSON: Request}),
        Route("GET", f"{_POOL}/stream", streams.get, "streamSelections", "The pool's selections, as they are committed",
              {200: Reply("Server-sent events without end, each with a selection.", str, "text/event-stream")}),
        Route("GET", f"{_POOL}/settings", contents.settings, "getSettings", "The settings in force",
              {200: Reply("Every setting, with the preset spelt out.", Settings)}),
        Route("GET", f"{_POOL}/items", contents.items, "listItems", "The pool's items, most relevant first",
              {200: Reply("One page.", Items)}, query=Listing),
        Route("GET", f"{_POOL}/items/{{item}}", contents.explanation, "explainItem", "Why an item is in, or out",
              {200: Reply("The explanation.", Explanation)}),
        Route("GET", "/v1/schemas/{schema}", schemas.get, "getSchema", "A JSON Schema", _DOCUMENT),
        Route("GET", "/v1/openapi.json", openapi, "getOpenApi", "This description", _DOCUMENT),
        Route("GET", "/healthz", status.alive, "getLiveness", "Whether the process serves at all",
              {200: Reply("It does.", Liveness)}),
        Route("GET", "/readyz", status.ready, "getReadiness", "Whether the worker can take changes",
              {200: Reply("It can.", Readiness), 503: Reply("It cannot.", Readiness)}),
        Route("GET", "/metrics", status.metrics, "getMetrics", "Prometheus metrics",
              {200: Reply("The text format, or OpenMetrics if that is accepted.", str, "text/plain")}),
        Route("GET", "/", files.get, "getPage", "The live page", {200: Reply("The page.", str, "text/html")}),
    ]
    # fmt: on
    return routes


def page_routes(views: Views, steering: Steering) -> list[Route]:
    return [
        Route("GET", "/static/{name}", files.get),
        Route("GET", "/page/pools", views.pools),
        Route("GET", "/page/pool", views.pool),
        Route("GET", "/page/map", views.map),
        Route("GET", "/page/item", steering.item),
        Route("GET", "/page/items", steering.items),
        Route("GET", "/page/settings", steering.settings),
        Route("POST", "/page/preview", steering.preview),
    ]
