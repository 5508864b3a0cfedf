"""What a reader may ask of a pool: a selection made for that one request."""

from operator import attrgetter
from typing import Annotated, Any

import msgspec
from msgspec import UNSET, Meta

from streamdiv.schema.changes import Configure, Facets, Id, Vector, check_one_weight, settings_given
from streamdiv.schema.settings import Number

# These act on the pool's items, or on the sequence of its selections, so one request cannot change them.
POOL_ONLY = frozenset({"ttl", "half_life", "max_age", "lateness", "stickiness", "min_gain"})

_Shaping: Any = msgspec.defstruct(
    "Shaping",
    [
        (field.name, field.type, msgspec.field(default=UNSET, name=field.encode_name))
        for field in msgspec.structs.fields(Configure)
        if field.default is UNSET and field.name not in POOL_ONLY
    ],
    kw_only=True,
    forbid_unknown_fields=True,
    omit_defaults=True,
)
_settings_of, _NONE_GIVEN = attrgetter(*_Shaping.__struct_fields__), (UNSET,) * len(_Shaping.__struct_fields__)


class Query(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """Adds `weight` times each item's cosine to the query. Give `vector`, or `text` where a model is set."""

    vector: Vector | None = None
    text: Annotated[str, Meta(min_length=1)] | None = None
    weight: Number = 1.0

    def __post_init__(self) -> None:
        if (self.vector is None) == (self.text is None):
            raise ValueError("give exactly one of vector and text")


class Request(_Shaping, kw_only=True):  # type: ignore[misc,call-arg]  # the base is built from Configure's fields
    """Narrows and steers one selection. Any setting given wins over the pool's. Unknown ids are ignored."""

    exclude: list[Id] = msgspec.field(default_factory=list)
    after: list[Id] = msgspec.field(default_factory=list)
    where: Facets = msgspec.field(default_factory=dict)
    boost: dict[str, Number] = msgspec.field(default_factory=dict)
    query: Query | None = None

    def __post_init__(self) -> None:
        check_one_weight(self.lambda_, self.diversity)

    def given(self) -> dict[str, Any]:
        """The settings it names, as plain JSON values."""
        # Most name none.
        return {} if _settings_of(self) == _NONE_GIVEN else settings_given(self)
