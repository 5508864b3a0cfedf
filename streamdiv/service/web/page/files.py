"""The page's own files. They hold no data, so they are served without the token, which the page then asks for."""

from functools import cache
from importlib.resources import files

from aiohttp import web

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # Makes it an error for any script to turn a string into markup.
    "require-trusted-types-for 'script'",
)
_HEADERS = {"Content-Security-Policy": "; ".join(_POLICY), "Referrer-Policy": "no-referrer"}


@cache
def _contents() -> dict[str, tuple[bytes, str]]:
    """By name. Only these are served, so no request is ever turned into a path."""
    return {
        file.name: (file.read_bytes(), kind)
        for file in files(__package__).joinpath("static").iterdir()
        if (kind := _TYPES.get(file.name.rpartition(".")[2]))
    }


async def get(request: web.Request) -> web.Response:
    if (name := request.match_info.get("name", "index.html")) not in _contents():
        raise web.HTTPNotFound
    body, kind = _contents()[name]
    return web.Response(body=body, content_type=kind, charset="utf-8", headers=_HEADERS)
