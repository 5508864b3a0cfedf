"""What every route uses to read its address and to answer."""

from typing import Any, TypeVar
from urllib.parse import unquote

import msgspec
from aiohttp import web

from streamdiv.schema.errors import Rejected, show, unknown
from streamdiv.service.telemetry.health import Health

T = TypeVar("T", bound=msgspec.Struct)

RETRY = {"Retry-After": "1"}


class Refusal(Exception):
    """Raised in a handler, it is answered as an Error."""

    def __init__(self, status: int, message: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.headers = headers or {}


class Error(msgspec.Struct):
    """What is wrong, naming the field and the value where there is one."""

    error: str


def pool_name(request: web.Request) -> str:
    """The pool in `/v1/pools/{pool}`, percent-decoded exactly once.

    The page's routes have it in the query, since a browser cannot put the name `..` in a path.
    """
    return unquote(request.rel_url.raw_parts[3]) if request.path.startswith("/v1/") else request.query.get("pool", "")


def no_such_pool(pool: str, health: Health) -> Refusal:
    """While the worker is not ready, the pool may yet be restored."""
    if health.ready:
        return Refusal(404, f"there is no pool {show(pool)}")
    return Refusal(503, f"not ready: {'; '.join(health.reasons().values())}", RETRY)


def read_query(request: web.Request, kind: type[T]) -> T:
    """The parameters after `?`. Raises Rejected."""
    types = {field.name: field.type for field in msgspec.structs.fields(kind)}
    given: dict[str, Any] = {}
    for name, value in request.query.items():
        if name in types:
            try:
                given[name] = msgspec.convert(value, types[name], strict=False)
            except (msgspec.ValidationError, UnicodeError) as error:
                raise Rejected(f"{name}: {show(value)} is not valid. {error}") from None
        elif name != "pool":
            raise Rejected(unknown("parameter", name, types))
    return kind(**given)


def json_response(value: object, status: int = 200, headers: dict[str, str] | None = None) -> web.Response:
    """`value` may be JSON bytes already."""
    body = value if isinstance(value, bytes) else msgspec.json.encode(value)
    return web.Response(body=body + b"\n", status=status, headers=headers, content_type="application/json")
