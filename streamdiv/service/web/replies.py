"""What every route uses to read its pool's name and to answer."""

from urllib.parse import unquote

import msgspec
from aiohttp import web

# aiohttp's default pattern does not match a name with braces in it.
POOL = "{pool:[^/]+}"


class Refusal(Exception):
    """Raised in a handler, it is answered as `{"error": message}`."""

    def __init__(self, status: int, message: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.headers = headers or {}


def pool_name(request: web.Request) -> str:
    """The pool in `/v1/pools/{pool}`, percent-decoded exactly once."""
    return unquote(request.rel_url.raw_parts[3])


def json_response(value: object, status: int = 200, headers: dict[str, str] | None = None) -> web.Response:
    """`value` may be JSON bytes already."""
    body = value if isinstance(value, bytes) else msgspec.json.encode(value)
    return web.Response(body=body + b"\n", status=status, headers=headers, content_type="application/json")
