"""Who may read and who may write."""

import hmac
from functools import lru_cache
from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohttp import web

from streamdiv.schema.errors import show
from streamdiv.service.config.options import HttpOptions
from streamdiv.service.web.replies import Refusal

_PROBES = ("/healthz", "/readyz")
_READS = ("GET", "HEAD")


@lru_cache(64)
def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    def __init__(self, options: HttpOptions) -> None:
        self._options = options
        self.loopback = is_loopback(options.host_and_port()[0])
        self._hosts = {"localhost", *map(_host_of, options.allow_host)}
        if options.advertise:
            self._hosts.add(urlsplit(options.advertise).hostname or "")

    def check(self, request: web.Request, only_reads: bool = False) -> None:
        """Raise a Refusal unless the request may go on. With `only_reads`, a POST counts as a read."""
        if request.path in _PROBES and request.method in _READS:
            return
        if self._has_token(request):
            return
        if self.loopback:
            self._check_host(request)
        if only_reads or request.method in _READS:
            # The live page's own files hold no data, and it is the page that asks for the token.
            if self._options.private and not (request.path == "/" or request.path.startswith("/static/")):
                raise _unauthorized()
        elif self._options.token is not None:
            raise _unauthorized()
        elif not self.loopback:
            raise Refusal(403, "off loopback, writes need a token: start the daemon with STREAMDIV_TOKEN set")
        else:
            _check_origin(request)

    def _has_token(self, request: web.Request) -> bool:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if self._options.token is None or scheme.lower() != "bearer":
            return False
        return hmac.compare_digest(_bytes(given.strip()), _bytes(self._options.token.reveal()))

    def _check_host(self, request: web.Request) -> None:
        """A page can point its own host name at 127.0.0.1 (DNS rebinding), but the name is still in the request."""
        host = _host_of(request.headers.get("Host", "localhost"))
        if host not in self._hosts and not is_loopback(host):
            raise Refusal(403, f"the host {show(host)} is not this machine; to serve it, give --allow-host")


def _check_origin(request: web.Request) -> None:
    """Browsers say which page a POST comes from, and a page cannot alter that. Other clients say nothing."""
    origin = request.headers.get("Origin")
    foreign = origin is not None and origin.partition("://")[2].lower() != request.headers.get("Host", "").lower()
    if foreign or request.headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none"):
        raise Refusal(403, "a web page from another origin may not post changes")


@lru_cache(64)
def _host_of(authority: str) -> str:
    try:
        return urlsplit(f"//{authority}").hostname or ""
    except ValueError:
        return authority


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _unauthorized() -> Refusal:
    return Refusal(401, "this needs the header Authorization: Bearer <token>", {"WWW-Authenticate": "Bearer"})
