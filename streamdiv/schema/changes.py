"""The change types. Once built, ids are strings and `time` is epoch seconds."""

from datetime import UTC, datetime
from operator import attrgetter
from typing import Annotated, Any, Literal, cast

import msgspec
from msgspec import UNSET, Meta, UnsetType

from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.settings import (
    Amount,
    Count,
    Duration,
    Formulation,
    Number,
    Positive,
    Quota,
    Settings,
    Share,
    Start,
    Unit,
    WrittenDuration,
    seconds_of,
)

DEFAULT_POOL = "default"
POOL_NAME_BYTES = 200
# Vectors are stored as float32.
LARGEST_COORDINATE = 1e38

_EARLIEST = datetime(1, 1, 1, tzinfo=UTC).timestamp()
_LATEST = datetime(2201, 1, 1, tzinfo=UTC).timestamp()
_MILLISECONDS_FROM = 1e11

Id = Annotated[str, Meta(min_length=1)] | int
Coordinate = Annotated[float, Meta(ge=-LARGEST_COORDINATE, le=LARGEST_COORDINATE)]
Vector = Annotated[list[Coordinate], Meta(min_length=1)]
Facets = dict[str, str | int | list[str | int]]


class _Moment(msgspec.Struct, array_like=True, gc=False):
    """msgspec analyses a struct's type once, but any other type anew for each value, which takes ten times as long."""

    value: Annotated[datetime, Meta(tz=True)]


def epoch_seconds(time: float | str, place: str = "time") -> float:
    """Read RFC 3339, epoch seconds or epoch milliseconds."""
    if isinstance(time, str):
        try:
            moment = msgspec.convert((time,), _Moment).value
        except msgspec.ValidationError:
            raise ValueError(f"{place}: {show(time)} is not RFC 3339, such as 2026-05-01T12:00:00Z") from None
        seconds: float = moment.timestamp()
    else:
        seconds = time / 1000 if time > _MILLISECONDS_FROM else time
    if not _EARLIEST <= seconds < _LATEST:
        raise ValueError(f"{place}: {show(time)} is not between the years 1 and 2200")
    return seconds


def check_pool_name(name: str) -> None:
    """Raise ValueError unless `name` is 1 to 200 bytes of UTF-8."""
    if not 1 <= len(name.encode()) <= POOL_NAME_BYTES:
        raise ValueError(f"pool: {show(name)} is not 1 to {POOL_NAME_BYTES} bytes long")


def _numpy_value(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise Rejected(f"coverage: {show(value)} is not a JSON value")
    return value.tolist()


def check_one_weight(lambda_: object, diversity: object) -> None:
    if isinstance(lambda_, float) and isinstance(diversity, float):
        raise ValueError(f"lambda {lambda_} and diversity {diversity} are both given; give one")


_SETTINGS = dict(zip(Settings.__struct_fields__, Settings.__struct_encode_fields__, strict=True))


def settings_given(struct: object) -> dict[str, Any]:
    """The settings that `struct` names, as plain JSON values."""
    named = {name: value for field, name in _SETTINGS.items() if (value := getattr(struct, field, UNSET)) is not UNSET}
    given: dict[str, Any] = msgspec.to_builtins(named, enc_hook=_numpy_value)
    return given


class Envelope(
    msgspec.Struct, kw_only=True, forbid_unknown_fields=True, omit_defaults=True, tag_field="type", gc=False
):
    """What any change, but no event inside a batch, may carry."""

    pool: str | None = None
    time: float | str | None = None
    id: Id | None = None

    # `time`, typed as what it is once the change is built.
    seconds = cast("float | None", property(attrgetter("time")))

    def __post_init__(self) -> None:
        # Every change comes this way, so the usual values are spared a call.
        pool, time = self.pool, self.time
        if pool is not None and not 0 < len(pool.encode()) <= POOL_NAME_BYTES:
            check_pool_name(pool)
        if time is not None and not (type(time) is float and 0.0 <= time < _LATEST):
            self.time = epoch_seconds(time)
        if self.id is not None:
            self.id = str(self.id)


class Configure(Envelope, tag="configure", kw_only=True):
    """Replace the settings given; null restores a default."""

    preset: str | UnsetType | None = UNSET
    k: Positive | UnsetType | None = UNSET
    lambda_: Amount | UnsetType | None = msgspec.field(default=UNSET, name="lambda")
    diversity: Share | UnsetType | None = UNSET
    measure: str | UnsetType | None = UNSET
    metric: str | UnsetType | None = UNSET
    default_distance: Amount | UnsetType | None = UNSET
    unit: Unit | Literal["auto"] | UnsetType | None = UNSET
    normalize: bool | Literal["log"] | UnsetType | None = UNSET
    coverage: list[dict[str, Any]] | UnsetType | None = UNSET
    quotas: dict[str, Quota] | UnsetType | None = UNSET
    caps: dict[str, Count] | UnsetType | None = UNSET
    min_distance: Amount | UnsetType | None = UNSET
    min_relevance: Number | UnsetType | None = UNSET
    lead: bool | UnsetType | None = UNSET
    stickiness: Amount | UnsetType | None = UNSET
    min_gain: Amount | UnsetType | None = UNSET
    ttl: Duration | WrittenDuration | UnsetType | None = UNSET
    half_life: Duration | WrittenDuration | UnsetType | None = UNSET
    max_age: Duration | WrittenDuration | UnsetType | None = UNSET
    lateness: Amount | WrittenDuration | UnsetType | None = UNSET
    algorithm: str | UnsetType | None = UNSET
    formulation: Formulation | UnsetType | None = UNSET
    start: Start | UnsetType | None = UNSET
    budget: Count | UnsetType | None = UNSET
    seed: Count | UnsetType | None = UNSET

    def __post_init__(self) -> None:
        Envelope.__post_init__(self)
        check_one_weight(self.lambda_, self.diversity)
        for name in ("ttl", "half_life", "max_age", "lateness"):
            if isinstance(written := getattr(self, name), str):
                if not seconds_of(written.strip()) and name != "lateness":
                    raise ValueError(f"{name}: {show(written)} is not above 0")
                setattr(self, name, seconds_of(written.strip()))

    def given(self) -> dict[str, Any]:
        """The settings it names, as plain JSON values."""
        return settings_given(self)


class Upsert(Envelope, tag="upsert", kw_only=True):
    """Add an item, or replace the fields given. `distances` merges."""

    item: Id
    relevance: Number | UnsetType = UNSET
    vector: Vector | UnsetType = UNSET
    distances: dict[str, Amount | None] | UnsetType = UNSET
    topics: dict[str, Amount] | list[str] | UnsetType = UNSET
    group: str | UnsetType | None = UNSET
    facets: Facets | UnsetType | None = UNSET
    pinned: bool | UnsetType = UNSET
    position: Positive | UnsetType | None = UNSET
    hidden: bool | UnsetType = UNSET
    published: float | str | UnsetType = UNSET
    meta: dict[str, Any] | UnsetType | None = UNSET
    # Whoever has an embedding model turns this into `vector`. A pool rejects it.
    text: Annotated[str, Meta(min_length=1)] | UnsetType = UNSET

    def __post_init__(self) -> None:
        Envelope.__post_init__(self)
        self.item = str(self.item)
        if isinstance(self.topics, list):
            self.topics = dict.fromkeys(self.topics, 1.0)
        if self.published is not UNSET:
            self.published = epoch_seconds(self.published, "published")
        if self.distances and (own := self.distances.get(self.item)):
            raise ValueError(f"distances: {own} is given from {show(self.item)} to itself")


class Relevance(Envelope, tag="relevance", kw_only=True):
    """Set an item's relevance to `value`, or shift it by `delta`."""

    item: Id
    value: Number | UnsetType = UNSET
    delta: Number | UnsetType = UNSET

    def __post_init__(self) -> None:
        Envelope.__post_init__(self)
        self.item = str(self.item)
        if (self.value is UNSET) == (self.delta is UNSET):
            raise ValueError(f"give exactly one of value and delta for item {show(self.item)}")


class Distance(Envelope, tag="distance", kw_only=True):
    """Set the distance between two items; null withdraws it."""

    a: Id
    b: Id
    value: Amount | None

    def __post_init__(self) -> None:
        Envelope.__post_init__(self)
        self.a, self.b = str(self.a), str(self.b)
        if self.a == self.b:
            raise ValueError(f"a and b are both {show(self.a)}; a distance needs two items")


class Remove(Envelope, tag="remove", kw_only=True):
    """Remove an item, with its distances."""

    item: Id

    def __post_init__(self) -> None:
        Envelope.__post_init__(self)
        self.item = str(self.item)


class Optimize(Envelope, tag="optimize", kw_only=True):
    """Change nothing. With `budget` the round spends all of that; with `time` it is a heartbeat."""

    budget: Count | None = None


class Drop(Envelope, tag="drop", kw_only=True):
    """Delete the pool."""


Event = Configure | Upsert | Relevance | Distance | Remove | Optimize


class Batch(Envelope, tag="batch", kw_only=True):
    """Several events as one atomic change, applied in order."""

    events: list[Event]

    def __post_init__(self) -> None:
        Envelope.__post_init__(self)
        for number, event in enumerate(self.events):
            if event.pool is not None or event.time is not None or event.id is not None:
                field = next(name for name in Envelope.__struct_fields__ if getattr(event, name) is not None)
                value = show(getattr(event, field))
                raise ValueError(f"events[{number}].{field}: {value} belongs on the batch, not on one of its events")


Change = Event | Drop | Batch
