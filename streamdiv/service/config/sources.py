"""The options of sources, of the schema registry and of the embedding model."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta

from streamdiv.schema.changes import DEFAULT_POOL, check_pool_name
from streamdiv.schema.errors import StreamdivError, show, unknown
from streamdiv.service.config.secret import Secret

DEFAULT_MODEL = "Xenova/all-MiniLM-L6-v2"

_CHOICES = {"format": ("json", "avro", "protobuf"), "start": ("earliest", "latest")}
_KEYS = ("topic", "mqtt", "map", "function", "pool", "schema", "message", *_CHOICES)
_MQTT_FILTER = re.compile(r"((\+|[^+#/\0]*)/)*(\+|#|[^+#/\0]*)")


class EmbeddingOptions(msgspec.Struct, frozen=True, kw_only=True):
    model: Annotated[
        str | None, Meta(description="An ONNX sentence model, by hub name or folder, to turn text into vectors.")
    ] = None
    pooling: Annotated[
        Literal["mean", "cls", "max", "last"] | None,
        Meta(description="How tokens become one vector. By default as the model's files say, else mean."),
    ] = None
    threads: Annotated[int, Meta(ge=1, le=256, description="Threads that run the model.")] = 1


class RegistryOptions(msgspec.Struct, frozen=True, kw_only=True):
    address: Annotated[str | None, Meta(description="The URL of a schema registry with Confluent's API.")] = None
    ca: Annotated[Path | None, Meta(description="PEM file of its authorities, in place of the system's.")] = None
    certificate: Annotated[Path | None, Meta(description="PEM file of the certificate to show it.")] = None
    key: Annotated[Path | None, Meta(description="PEM file of that certificate's key, if it is apart.")] = None
    username: Annotated[str | None, Meta(description="The user or API key, for basic authentication.")] = None
    password: Annotated[Secret | None, Meta(description="Its password or API secret.")] = None

    def __post_init__(self) -> None:
        if self.address is None:
            return
        if "@" in self.address:
            raise ValueError(
                "--schema-registry holds a login: give --schema-registry-username, and "
                "STREAMDIV_SCHEMA_REGISTRY_PASSWORD or --schema-registry-password-file"
            )
        if not re.fullmatch(r"https?://(\[[\da-fA-F:.]+\]|[\w.-]+)(:\d{1,5})?(/[^\s?#,]*)?", self.address):
            raise ValueError(f"--schema-registry: {show(self.address)} is not a URL such as http://registry:8081")
        if (self.ca or self.certificate) and urlsplit(self.address).scheme != "https":
            raise ValueError("a CA or a certificate is for TLS: start --schema-registry with https://")
        if self.key and not self.certificate:
            raise ValueError("--schema-registry-key is given without --schema-registry-certificate")
        if self.password and not self.username:
            raise ValueError("a schema registry password is given without --schema-registry-username")


class SourceOptions(msgspec.Struct, frozen=True, kw_only=True):
    """One [source.NAME] table. These have no flags or variables."""

    name: str
    topic: str | None = None
    mqtt: str | None = None
    start: str = "earliest"
    format: str = "json"
    schema: Path | None = None
    message: str | None = None
    map: str | None = None
    function: str | None = None
    pool: str = DEFAULT_POOL
    # For error messages: the config file, the line of the table, and the line on which the program starts.
    file: Path = Path("config")
    line: int = 1
    map_line: int = 1

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}: source {self.name}"

    def place_in_map(self, line: int) -> str:
        return f"{self.file}, line {self.map_line + line - 1}: source {self.name}: line {line} of the map"


def read_sources(groups: list[Any], file: Path, text: str) -> tuple[SourceOptions, ...]:
    """`groups` is what TOML made of the [source.NAME] tables in `text`, once for each way that `source` is spelt."""
    sources: dict[str, SourceOptions] = {}
    for tables in groups:
        if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
            raise StreamdivError(f"{file}: each source needs a table with its name, such as [source.clicks]")
        for name, table in tables.items():
            if name in sources:
                raise StreamdivError(f"{sources[name].place} is given twice")
            sources[name] = _read_source(name, table, file, text)
    return tuple(sources.values())


def _read_source(name: str, table: dict[str, Any], file: Path, text: str) -> SourceOptions:
    header = re.search(rf"(?i:source)\w*\s*\.\s*[\"']?{re.escape(name)}[\"']?\s*[].=]", text)
    start = header.start() if header else 0

    def line_of(key: str, then: str = "") -> int:
        found = re.compile(rf"(^[ \t]*|[.{{,]\s*)\"?{re.escape(key)}\"?[ \t]*={then}", re.MULTILINE).search(text, start)
        return text.count("\n", 0, found.end() if found else start) + 1

    fields: dict[str, Any] = {"name": name, "file": file, "line": text.count("\n", 0, start) + 1}
    for key, value in table.items():
        field = key.strip().lower()
        try:
            if field in fields and field in _KEYS:
                raise ValueError(f"{field} is given twice")
            fields[field] = _read_value(field, value, file)
        except ValueError as error:
            raise StreamdivError(f"{file}, line {line_of(key)}: source {name}: {error}") from None
        if field == "map":
            # TOML drops a line end that follows the opening quotes.
            fields["map_line"] = line_of(key, then="[ \t]*(('''|\"\"\")\n)?")
    source = SourceOptions(**fields)
    for fault in _faults(source):
        raise StreamdivError(f"{source.place}: {fault}")
    return source


def _read_value(field: str, value: Any, file: Path) -> Any:
    if field not in _KEYS:
        raise ValueError(unknown("key", field, _KEYS))
    if not isinstance(value, str) or not value.strip():
        raise ValueError(
            f"{field}: {show(value)} is not text in quotes" if not isinstance(value, str) else f"{field} is empty"
        )
    word = value.strip()
    match field:
        case "format" | "start" if word.lower() not in _CHOICES[field]:
            raise ValueError(f"{field}: {show(value)} is not one of {', '.join(_CHOICES[field])}")
        case "format" | "start":
            return word.lower()
        case "topic" if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", word):
            raise ValueError(f"topic: {show(value)} is no Kafka topic name: use up to 249 of A-Z a-z 0-9 . _ -")
        case "mqtt" if not _MQTT_FILTER.fullmatch(word) or word.startswith("$share/"):
            raise ValueError(f"mqtt: {show(value)} is not a topic filter such as shop/+/clicks, and an unshared one")
        case "function" if not re.fullmatch(r"\w[\w.]*:\w[\w.]*", word):
            raise ValueError(f"function: {show(value)} is not MODULE:NAME, such as mysite.maps:click")
        case "schema":
            return file.parent / Path(word).expanduser()
        case "pool":
            check_pool_name(value)
    return value if field in ("map", "pool") else word


def _faults(source: SourceOptions) -> Iterator[str]:
    # The name stands in URLs, metric labels, MQTT client ids and checkpoints.
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", source.name):
        yield "its name is not 1 to 100 letters, digits, dots, dashes or underscores"
    if (source.map is None) == (source.function is None):
        yield 'give exactly one of map and function; map = "." takes records that are changes already'
    if source.start == "latest" and not source.topic:
        yield "start is for a Kafka topic, and it has none"
    if source.schema and source.format == "json":
        yield 'schema needs format = "avro" or "protobuf"; JSON is read without one'
    if source.message and not (source.schema and source.format == "protobuf"):
        yield "message names a message in a Protobuf schema file, and it has none"
