"""Reads the bodies of requests, within a limit on each and on all that are in memory at once."""

import asyncio
import codecs
import json
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from aiohttp import web

from streamdiv.service.web.replies import RETRY, Refusal

# This many bodies of the largest size may be in memory at once.
_BODIES = 4
# A body up to this size is always taken, so that large ones cannot shut everybody out.
_SMALL_BYTES = 2**16
_SILENT_SECONDS = 60


class Bodies:
    def __init__(self, most_bytes: int, flag: str) -> None:
        self._most = most_bytes
        self._too_large = f"the body is over the limit {flag}, which is {most_bytes:,}"
        self._held = 0

    async def read(self, request: web.Request) -> AbstractContextManager[bytes]:
        """For a `with` block, until whose end it counts as held."""
        body = bytearray()
        try:
            await self._receive(request, body)
        finally:
            self._held -= len(body)
        return self._holding(bytes(body))

    @contextmanager
    def _holding(self, body: bytes) -> Iterator[bytes]:
        self._held += len(body)
        try:
            yield body
        finally:
            self._held -= len(body)

    async def _receive(self, request: web.Request, body: bytearray) -> None:
        if (request.content_length or 0) > self._most:
            raise Refusal(413, self._too_large)
        try:
            while chunk := await _next_chunk(request):
                if len(body) + len(chunk) > self._most:
                    raise Refusal(413, self._too_large)
                if len(body) + len(chunk) > _SMALL_BYTES and self._held + len(chunk) > _BODIES * self._most:
                    raise Refusal(503, "too many large requests are under way", RETRY)
                body += chunk
                self._held += len(chunk)
        except TimeoutError:
            raise Refusal(408, f"no more of the body came for {_SILENT_SECONDS} s") from None
        except (web.RequestPayloadError, ConnectionError):
            raise Refusal(400, "the body is cut short, or is not in its Content-Encoding") from None


async def _next_chunk(request: web.Request) -> bytes:
    # A small body has arrived with its headers, and needs no timer.
    if request.content.is_eof():
        return await request.content.readany()
    async with asyncio.timeout(_SILENT_SECONDS):
        return await request.content.readany()


def as_utf8(body: bytes) -> bytes:
    """A file saved on Windows may be UTF-16, or start with a byte-order mark. Other bad bytes are left in."""
    if (encoding := json.detect_encoding(body)).startswith("utf-8"):
        return body.removeprefix(codecs.BOM_UTF8)
    try:
        return body.decode(encoding).encode()
    except UnicodeError:
        return body
