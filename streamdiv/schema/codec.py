"""Changes from bytes and from Python values, and back to bytes."""

import json
from collections.abc import Mapping
from datetime import datetime
from typing import Any, get_args

import msgspec

from streamdiv.schema.changes import Change
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.limits import DEFAULT_LIMITS, Limits
from streamdiv.schema.reasons import convert

_decode = msgspec.json.Decoder(Change).decode
_BY_TAG = {kind.__struct_config__.tag: kind for kind in get_args(Change)}
_TOO_DEEP = "the change is nested too deeply"


def decode_change(raw: bytes | None, limits: Limits = DEFAULT_LIMITS) -> Change:
    """Read one JSON change. Whatever the bytes are, the only error is Rejected."""
    if not raw:
        raise Rejected("the message has no value" if raw is None else "the message is empty")
    if len(raw) > limits.message_bytes:
        raise Rejected(f"the message has {len(raw):,} bytes; the limit message_bytes is {limits.message_bytes:,}")
    try:
        change: Change = _decode(raw)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        convert(parse_leniently(raw), Change)
        raise Rejected(f"not valid JSON: {error}") from None
    return change


def parse_leniently(raw: bytes) -> object:
    """The standard parser takes NaN and 1e999, so that the reason can name their field."""
    try:
        return json.loads(bytes(raw).decode())
    except UnicodeDecodeError as error:
        raise Rejected(f"not valid UTF-8: byte {error.start} is {raw[error.start]:#04x}") from None
    except json.JSONDecodeError as error:
        found = show(error.doc[error.pos : error.pos + 20]) if error.pos < len(error.doc) else "the end"
        raise Rejected(f"not valid JSON: {error.msg} at character {error.pos + 1}, found {found}") from None
    except ValueError as error:
        raise Rejected(f"not valid JSON: {error}") from None
    except RecursionError:
        raise Rejected(_TOO_DEEP) from None


def convert_change(change: Mapping[str, Any]) -> Change:
    """Read a change from Python values. NumPy values, datetimes and integer keys are taken too."""
    try:
        converted: Change = msgspec.convert(change, _kind_of(change))
    except (msgspec.ValidationError, UnicodeError):
        try:
            converted = convert(plain(change), Change)
        except RecursionError:
            raise Rejected(_TOO_DEEP) from None
    return converted


def _kind_of(change: Mapping[str, Any]) -> Any:
    """msgspec analyses a union anew for each call, which takes ten times as long as converting to one struct."""
    tag = change.get("type") if type(change) is dict else None
    return _BY_TAG.get(tag, Change) if type(tag) is str else Change


def plain(value: Any) -> Any:
    """`value` in the types that JSON has."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    return value.isoformat() if isinstance(value, datetime) else value


def encode_change(change: Change) -> bytes:
    """One line of JSON that `decode_change` reads back as an equal change."""
    return msgspec.json.encode(change)
