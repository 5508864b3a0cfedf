"""From the bytes of a record's value and key to Python values."""

import codecs
import re
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from uuid import UUID

import msgspec

from streamdiv.extras import needs_extra
from streamdiv.schema.errors import Rejected, StreamdivError, show
from streamdiv.schema.text import read_text
from streamdiv.service.config.sources import SourceOptions
from streamdiv.service.sources.registry import Registry, Schema, SchemaId

Reader = Callable[[bytes], Any]
Headers = Sequence[tuple[str, bytes | None]]

_from_json = msgspec.json.Decoder().decode
_VALUE_HEADER, _KEY_HEADER = "__value_schema_id", "__key_schema_id"
# Any but an integer. So ids such as 1e5 and 2.10 stay text: they would not survive as numbers.
_WORD = re.compile(rb"(?!(?:0|[1-9]\d*)\Z)\w[\w .:/@-]*")
# A schema that the registry did not have is asked for again after this long, in case it has been imported since.
_ABSENT_SECONDS = 60
_MOST_SCHEMAS = 10_000
# The first byte of Confluent's framing: a schema's number follows it, or its GUID.
_BY_NUMBER, _BY_GUID = b"\0", b"\1"
# Text in UTF-16 can start with a zero too, but not with two, as a number below 2**24 makes it.
FRAMED_STARTS = (_BY_NUMBER + b"\0", _BY_GUID)


class SchemaNeeded(Exception):
    """Decoding cannot go on until `Decoder.fetch` has been awaited."""

    def __init__(self, schema_id: SchemaId) -> None:
        self.schema_id = schema_id


class Decoder:
    def __init__(self, options: SourceOptions, registry: Registry | None) -> None:
        self._options, self._format, self._registry = options, options.format, registry
        self._from_file: Reader | None = None
        self._readers: dict[SchemaId, Reader] = {}
        # Why a schema cannot be used, and until when that is taken to hold.
        self._unusable: dict[SchemaId, tuple[str, float]] = {}

    def prepare(self) -> None:
        """Raise unless the source's format can be read. Records that are marked as JSON need none of this."""
        options = self._options
        if options.format == "json":
            return
        with needs_extra("registry", f"{options.place}: format {options.format}"):
            from streamdiv.service.sources import avro, protobuf  # noqa: F401
        if options.schema:
            self._from_file = _file_reader(options, options.schema)
        elif self._registry is None:
            raise StreamdivError(
                f'{options.place}: format {options.format} needs --schema-registry, or schema = "FILE"'
            )

    def value(self, data: bytes | None, headers: Headers, is_json: bool) -> Any:
        """`is_json` overrides the source's format. Raises Rejected or SchemaNeeded."""
        if data is None:
            return None
        if is_json or self._format == "json":
            return _read_json(data)
        try:
            return self._from_file(data) if self._from_file else self._framed(data, headers, _VALUE_HEADER)
        except (Rejected, SchemaNeeded):
            raise
        except Exception as error:
            # Bytes that do not fit their schema can make these libraries raise almost anything.
            raise Rejected(f"not valid {self._format}: {str(error) or 'it ends too soon'}") from None

    def key(self, data: bytes | None, headers: Headers, is_json: bool) -> Any:
        """Decoded as the value is where it can be, and otherwise text. Raises SchemaNeeded."""
        if data is None:
            return None
        # Most keys are plain words, and failing to decode one would take longer than the rest of its record.
        if _WORD.fullmatch(data) and not (headers and _KEY_HEADER in dict(headers)):
            return data.decode()
        try:
            if is_json or self._format == "json":
                return _read_json(data)
            # The schema file describes values only, and Avro would often read a key by it without noticing.
            return self._framed(data, headers, _KEY_HEADER)
        except SchemaNeeded:
            raise
        except Exception:
            return data.decode(errors="replace")

    async def fetch(self, schema_id: SchemaId) -> None:
        """Raises RegistryUnavailable."""
        assert self._registry is not None
        for known in (self._readers, self._unusable):
            if len(known) >= _MOST_SCHEMAS:
                known.clear()
        try:
            self._readers[schema_id] = _registry_reader(schema_id, await self._registry.fetch(schema_id))
        except Rejected as error:
            self._unusable[schema_id] = str(error), time.monotonic() + _ABSENT_SECONDS

    def _framed(self, data: bytes, headers: Headers, header: str) -> Any:
        """Confluent's framing comes before the data, or stands in a header."""
        for name, framing in headers:
            if name == header and framing:
                data = framing + data
        schema_id, body = _unframe(data)
        if schema_id is None or self._registry is None:
            raise Rejected(f'{show(data[:8].hex(" "))} is not Confluent\'s framing; without it, give schema = "FILE"')
        if (reader := self._readers.get(schema_id)) is None:
            cause, until = self._unusable.get(schema_id, ("", 0))
            raise Rejected(cause) if time.monotonic() < until else SchemaNeeded(schema_id)
        return reader(body)


def _unframe(data: bytes) -> tuple[SchemaId | None, bytes]:
    if len(data) >= 5 and data.startswith(_BY_NUMBER):
        return int.from_bytes(data[1:5]), data[5:]
    if len(data) >= 17 and data.startswith(_BY_GUID):
        return UUID(bytes=data[1:17]), data[17:]
    return None, data


def _read_json(data: bytes) -> Any:
    """No JSON starts as the framing does, and none needs its schema to be read."""
    try:
        return _from_json(data)
    except (msgspec.DecodeError, ValueError, RecursionError):
        schema_id, body = _unframe(data)
    try:
        return _from_json(body.removeprefix(codecs.BOM_UTF8))
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        advice = "" if schema_id is None else '; it has Confluent\'s framing, so try format = "avro" or "protobuf"'
        raise Rejected(f"not valid JSON: {str(error).removeprefix('JSON is malformed: ')}{advice}") from None


def _registry_reader(schema_id: SchemaId, schema: Schema) -> Reader:
    """The registry's word on the format wins, since a topic's keys and values may differ in it."""
    from streamdiv.service.sources import avro, protobuf

    try:
        if schema.kind == "AVRO":
            return avro.reader(schema.text, schema.references.values())
        return protobuf.registry_reader(schema.text, schema.references) if schema.kind == "PROTOBUF" else _read_json
    except Exception as error:
        raise Rejected(f"the schema {schema_id} cannot be used: {error}") from None


def _file_reader(options: SourceOptions, path: Path) -> Reader:
    from streamdiv.service.sources import avro, protobuf

    try:
        return avro.reader(read_text(path)) if options.format == "avro" else protobuf.file_reader(path, options.message)
    except Exception as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise StreamdivError(f"{options.place}: {path} cannot be used as {options.format} schema: {cause}") from None
