"""A client of the two routes of Confluent's Schema Registry API that a reader needs."""

from base64 import b64encode
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote
from uuid import UUID

import aiohttp
import msgspec

from streamdiv.schema.errors import Rejected, StreamdivError, show
from streamdiv.service.config.sources import RegistryOptions
from streamdiv.service.runtime.tls import tls_context

SchemaId = int | UUID

_TIMEOUT_SECONDS = 10
_SCHEMA_NOT_FOUND = 40403


class RegistryUnavailable(StreamdivError):
    """The registry gave no usable answer. That is no fault of a record, so none is rejected for it."""


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Answer(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str = "AVRO"
    references: list[_Reference] | None = None


@dataclass(frozen=True)
class Schema:
    # AVRO, PROTOBUF or JSON.
    kind: str
    # For Protobuf, a file descriptor in Base64.
    text: str
    # All that it refers to, by name, each after those that it refers to itself.
    references: dict[str, str]


class Registry:
    def __init__(self, options: RegistryOptions) -> None:
        self._url = (options.address or "").rstrip("/")
        self._tls = tls_context("--schema-registry", options.ca, options.certificate, options.key)
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if options.username:
            login = f"{options.username}:{options.password.reveal() if options.password else ''}"
            self._headers["Authorization"] = f"Basic {b64encode(login.encode()).decode()}"

    async def fetch(self, schema_id: SchemaId) -> Schema:
        """Raises Rejected if the registry says that there is no such schema, and else RegistryUnavailable."""
        path = f"schemas/{'guids' if isinstance(schema_id, UUID) else 'ids'}/{schema_id}"
        # Schemas are fetched once each, so a connection is not worth keeping.
        timeout = aiohttp.ClientTimeout(total=_TIMEOUT_SECONDS)
        async with aiohttp.ClientSession(headers=self._headers, timeout=timeout) as session:
            answer = await self._get(session, path, {})
            query = {"format": "serialized"} if answer.schema_type == "PROTOBUF" else {}
            if query:
                answer = await self._get(session, path, query)
            references: dict[str, str] = {}
            if answer.schema_type != "JSON":
                await self._follow(session, answer, query | {"deleted": "true"}, references, set())
        if query and any(";" in text for text in (answer.schema, *references.values())):
            raise self._unavailable("it gives Protobuf schemas only as text, and not with format=serialized")
        return Schema(answer.schema_type, answer.schema, references)

    async def _follow(
        self, session: aiohttp.ClientSession, answer: _Answer, query: Any, found: dict[str, str], seen: set[str]
    ) -> None:
        for reference in answer.references or ():
            if reference.name not in seen:
                seen.add(reference.name)
                path = f"subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
                referred = await self._get(session, path, query)
                await self._follow(session, referred, query, found, seen)
                found[reference.name] = referred.schema

    async def _get(self, session: aiohttp.ClientSession, path: str, query: dict[str, str]) -> _Answer:
        try:
            async with session.get(f"{self._url}/{path}", params=query, ssl=self._tls) as response:
                status, body = response.status, await response.read()
        except (aiohttp.ClientError, OSError) as error:
            raise self._unavailable(str(error) or f"no answer in {_TIMEOUT_SECONDS} s") from None
        try:
            if status == 200:
                return msgspec.json.decode(body, type=_Answer)
            # Any other 404 may come from a proxy or a wrong path, and says nothing about the record.
            absent = status == 404 and msgspec.json.decode(body, type=dict).get("error_code") == _SCHEMA_NOT_FOUND
        except (msgspec.DecodeError, ValueError):
            absent = False
        if absent:
            raise Rejected(f"the schema registry has no schema {path.rpartition('/')[2]}")
        advice = "; check --schema-registry-username and its password" if status in (401, 403) else ""
        raise self._unavailable(f"/{path} is answered with {status} {show(body.decode(errors='replace'))}{advice}")

    def _unavailable(self, cause: str) -> RegistryUnavailable:
        return RegistryUnavailable(f"the schema registry at {self._url} is unavailable: {cause}")
