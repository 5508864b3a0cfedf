"""A pool's settings. The names of measures, metrics, terms and algorithms are checked where they are registered."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

# Far above real use, and low enough that no sum or product of accepted numbers overflows.
LARGEST_NUMBER = 1e100

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_WRITTEN = r"^[0-9]{1,15}(\.[0-9]{1,15})?[smhd]$"

Number = Annotated[float, Meta(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Amount = Annotated[float, Meta(ge=0, le=LARGEST_NUMBER)]
Duration = Annotated[float, Meta(gt=0, le=LARGEST_NUMBER)]
# Such as "90s", "15m", "6h" or "2d".
WrittenDuration = Annotated[str, Meta(pattern=_WRITTEN)]
SMALLEST_UNIT = 1e-30
Unit = Annotated[float, Meta(ge=SMALLEST_UNIT, le=LARGEST_NUMBER)]
Share = Annotated[float, Meta(ge=0, le=1)]
Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Positive = Annotated[int, Meta(ge=1, le=2**63 - 1)]
Formulation = Literal["scaled", "plain", "matroid"]
Start = Literal["greedy", "empty", "best-pair"]


def seconds_of(written: str) -> float:
    return float(written[:-1]) * _SECONDS[written[-1]]


class Quota(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    min: Count | None = None
    max: Count | None = None


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The settings in force. `lambda_`, where set, wins over `diversity`."""

    preset: str | None = None
    k: Positive = 10
    lambda_: Amount | None = msgspec.field(default=None, name="lambda")
    diversity: Share = 0.5
    measure: str = "sum"
    metric: str = "cosine"
    default_distance: Amount = 1.0
    unit: Unit | Literal["auto"] = 1.0
    normalize: bool | Literal["log"] = False
    coverage: list[dict[str, Any]] = msgspec.field(default_factory=list)
    quotas: dict[str, Quota] = msgspec.field(default_factory=dict)
    caps: dict[str, Count] = msgspec.field(default_factory=dict)
    min_distance: Amount = 0.0
    min_relevance: Number | None = None
    lead: bool = False
    stickiness: Amount = 0.0
    min_gain: Amount = 0.0
    ttl: Duration | None = None
    half_life: Duration | None = None
    max_age: Duration | None = None
    lateness: Amount | None = None
    algorithm: str = "memetic"
    formulation: Formulation | None = None
    start: Start = "greedy"
    budget: Count | None = None
    seed: Count = 0
