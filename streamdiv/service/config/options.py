"""The daemon's options. loading.py makes each field a flag, a variable and a TOML key, so imports here stay light."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from streamdiv.schema.errors import show
from streamdiv.schema.limits import DEFAULT_LIMITS, Limits
from streamdiv.service.config.kafka import KafkaOptions
from streamdiv.service.config.mqtt import MqttOptions
from streamdiv.service.config.secret import Secret
from streamdiv.service.config.sources import EmbeddingOptions, RegistryOptions, SourceOptions

MIB = 2**20


def _limit(meaning: str) -> Meta:
    return Meta(ge=1, le=2**63 - 1, description=meaning)


class LimitOptions(msgspec.Struct, frozen=True, kw_only=True):
    message_bytes: Annotated[int, _limit("Size of one change.")] = DEFAULT_LIMITS.message_bytes
    nesting: Annotated[int, _limit("Depth of arrays and objects in meta.")] = DEFAULT_LIMITS.nesting
    id_bytes: Annotated[int, _limit("Size of an item id or a change id.")] = DEFAULT_LIMITS.id_bytes
    meta_bytes: Annotated[int, _limit("Size of one item's meta.")] = DEFAULT_LIMITS.meta_bytes
    dimensions: Annotated[int, _limit("Length of a vector.")] = DEFAULT_LIMITS.dimensions
    k: Annotated[int, _limit("Items in a selection.")] = DEFAULT_LIMITS.k
    budget: Annotated[int, _limit("Evaluations in a round.")] = DEFAULT_LIMITS.budget
    items: Annotated[int, _limit("Items in a pool.")] = DEFAULT_LIMITS.items
    selection_bytes: Annotated[int, _limit("Size a selection could reach.")] = DEFAULT_LIMITS.selection_bytes
    skew: Annotated[float, Meta(ge=0, description="Seconds that a change's time may be ahead of now.")] = 86400
    pools: Annotated[int, _limit("Pools on this worker.")] = 100_000
    memory_bytes: Annotated[
        Annotated[int, Meta(ge=1)] | None,
        Meta(description="Memory of this worker's pools. By default a third of the machine's or container's."),
    ] = None
    cache_bytes: Annotated[int, _limit("Memory of cached distance matrices.")] = 256 * MIB
    request_bytes: Annotated[int, _limit("Size of an HTTP request's body.")] = 64 * MIB
    selects: Annotated[int, _limit("Requests for a selection that wait or run on this worker.")] = 256
    select_bytes: Annotated[int, _limit("Size of a request for a selection.")] = 16 * MIB
    select_items: Annotated[int, _limit("Length of each list in a request for a selection.")] = 10_000
    select_k: Annotated[int, _limit("The k of a request for a selection.")] = 100
    select_budget: Annotated[int, _limit("The budget of a request for a selection.")] = 2_000_000
    select_seconds: Annotated[
        float, Meta(gt=0, le=1e6, description="Time for a request's search, which then gives the best so far.")
    ] = 1
    queue_changes: Annotated[int, _limit("Uncommitted changes at which intake waits.")] = 20_000
    queue_bytes: Annotated[int, _limit("Bytes of uncommitted changes at which intake waits.")] = 32 * MIB
    metric_pools: Annotated[int, Meta(ge=0, description="Pools that get their own metric series.")] = 200

    def for_pools(self) -> Limits:
        return Limits(**{name: getattr(self, name) for name in Limits.__struct_fields__ if hasattr(self, name)})


class HttpOptions(msgspec.Struct, frozen=True, kw_only=True):
    listen: Annotated[str, Meta(description="HOST:PORT to serve HTTP on. Port 0 takes a free one.")] = "127.0.0.1:8750"
    advertise: Annotated[str | None, Meta(description="The URL at which other workers reach this one.")] = None
    token: Annotated[Secret | None, Meta(description="Bearer token that HTTP writes need.")] = None
    private: Annotated[bool, Meta(description="Reads of pools and metrics need the token too.")] = False
    allow_host: Annotated[
        list[str], Meta(description="A further host name by which a loopback daemon is reached, as through a proxy.")
    ] = msgspec.field(default_factory=list)

    def __post_init__(self) -> None:
        self.host_and_port()
        if self.private and self.token is None:
            raise ValueError("--private needs a token: set STREAMDIV_TOKEN or give --token-file")
        if self.advertise is not None and not re.fullmatch(r"https?://[^\s@/?#]+(/\S*)?", self.advertise):
            raise ValueError("--advertise is not a URL such as http://worker-1:8750, with no password in it")

    def host_and_port(self) -> tuple[str, int]:
        found = re.fullmatch(r"(?:\[([^]]+)]|([^:]*)):([0-9]{1,5})", self.listen)
        if not found or int(found[3]) > 65535:
            raise ValueError(f"--listen: {show(self.listen)} is not HOST:PORT, such as 127.0.0.1:8750")
        return found[1] or found[2] or "127.0.0.1", int(found[3])


class LogOptions(msgspec.Struct, frozen=True, kw_only=True):
    level: Annotated[Literal["debug", "info", "warning", "error"], Meta(description="The least level logged.")] = "info"
    format: Annotated[
        Literal["auto", "json", "text"], Meta(description="auto is text on a terminal, and JSON elsewhere.")
    ] = "auto"


class Options(msgspec.Struct, frozen=True, kw_only=True):
    """A field that holds a struct is a group. Its name is the prefix of its flags, except for `http`."""

    name: Annotated[str, Meta(description="Names the consumer group, the topics and the state folder.")] = "streamdiv"
    state_dir: Annotated[
        Path | None,
        Meta(description="For crash notes and, without Kafka, the journal. By default, in the user's state folder."),
    ] = None
    tick: Annotated[
        Annotated[float, Meta(ge=0.01, le=1e9)] | None,
        Meta(description="Every so many seconds, move idle pools' clocks on, so that ttl and half_life act."),
    ] = None
    threads: Annotated[int, Meta(ge=1, le=32, description="Threads for short rounds. Long ones get their own.")] = 1
    snapshot_bytes: Annotated[
        int, Meta(ge=1, description="Snapshot a pool once its rounds outweigh both this and its last snapshot.")
    ] = MIB
    stall_seconds: Annotated[
        float, Meta(ge=1, le=1e6, description="Exit with status 70 when work shows no progress for this long.")
    ] = 300
    # From --set: the defaults of new pools.
    settings: dict[str, Any] = msgspec.field(default_factory=dict)
    # From the config file's [source.NAME] tables.
    sources: tuple[SourceOptions, ...] = ()

    http: HttpOptions = msgspec.field(default_factory=HttpOptions)
    kafka: KafkaOptions = KafkaOptions()
    mqtt: MqttOptions = MqttOptions()
    schema_registry: RegistryOptions = RegistryOptions()
    embedding: EmbeddingOptions = EmbeddingOptions()
    log: LogOptions = LogOptions()
    max: LimitOptions = LimitOptions()

    def __post_init__(self) -> None:
        # What a Kafka topic, an MQTT topic and a folder can all be called.
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}", self.name):
            raise ValueError(f"--name: {show(self.name)} is not 1 to 200 letters, digits, dots, dashes or underscores")

    @property
    def state_folder(self) -> Path:
        from platformdirs import user_state_path

        return self.state_dir or user_state_path("streamdiv") / self.name
