"""Posts changes for `streamdiv send --url`."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from io import BytesIO

import aiohttp
import msgspec
from yarl import URL

from streamdiv.cli.clients.batches import Send
from streamdiv.schema.errors import StreamdivError
from streamdiv.service.config.secret import Secret


class _Line(msgspec.Struct):
    line: int
    outcome: str
    reason: str = ""


class _Answer(msgspec.Struct):
    lines: list[_Line]


@asynccontextmanager
async def http_sender(url: str, token: Secret | None) -> AsyncIterator[Send]:
    """A request that fails is not repeated: without ids, its changes could be applied twice."""
    target = _changes_url(url)
    headers = {"Content-Type": "application/x-ndjson"} | (
        {"Authorization": f"Bearer {token.reveal()}"} if token else {}
    )

    async def send(changes: list[tuple[str, bytes]]) -> dict[int, str]:
        # A line break in JSON is only ever white space.
        body = b"\n".join(raw.replace(b"\n", b" ") for _, raw in changes)
        try:
            async with session.post(target, data=BytesIO(body), allow_redirects=False) as response:
                status, answer = response.status, await response.read()
        except (aiohttp.ClientError, TimeoutError) as error:
            raise StreamdivError(f"{target}: {error}") from None
        if status in (200, 202):
            with suppress(msgspec.DecodeError):
                lines = msgspec.json.decode(answer, type=_Answer).lines
                return {each.line - 1: each.reason for each in lines if each.outcome == "rejected"}
        try:
            reason = msgspec.json.decode(answer, type=dict[str, str])["error"]
        except (msgspec.DecodeError, KeyError):
            reason = "that is not a streamdiv daemon's answer"
        raise StreamdivError(f"{target} answered {status}: {reason}")

    # A round may take as long as its budget allows, so only connecting has a deadline.
    async with aiohttp.ClientSession(headers=headers, timeout=aiohttp.ClientTimeout(connect=30)) as session:
        yield send


def _changes_url(url: str) -> URL:
    with suppress(ValueError):
        given = URL(url if "://" in url else f"http://{url}")
        if given.scheme in ("http", "https") and given.host and not given.user:
            return given.with_path(given.path.rstrip("/").removesuffix("/v1/changes") + "/v1/changes")
    raise StreamdivError("--url is not a URL such as http://127.0.0.1:8750, with no password in it")
