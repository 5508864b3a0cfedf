"""Turns msgspec's validation errors into reasons that name the field and the value."""

import math
import re
import sys
from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from streamdiv.schema.errors import Rejected, show, unknown

T = TypeVar("T")


def convert(value: object, kind: type[T] | Any, place: str = "") -> T:
    """`msgspec.convert`, raising Rejected with a full reason."""
    try:
        converted: T = msgspec.convert(value, kind)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise Rejected(_reason(value, inspect.type_info(kind), place) or _at(place, str(error))) from None
    return converted


def _at(place: str, reason: str) -> str:
    return f"{place}: {reason}" if place else reason


def _reason(value: Any, kind: inspect.Type, place: str) -> str | None:
    """Walk down to the first value at fault, since msgspec's own message has neither it nor its key."""
    options = kind.types if isinstance(kind, inspect.UnionType) else (kind,)
    structs = [option for option in options if isinstance(option, inspect.StructType)]
    if structs and isinstance(value, Mapping):
        return _struct_reason(value, structs, place)
    if isinstance(value, str) and re.search("[\ud800-\udfff]", value):
        return _at(place, f"{show(value)} is not valid Unicode: it has half of a surrogate pair")
    if isinstance(kind, inspect.AnyType) and isinstance(value, Mapping | list):
        options = (inspect.DictType(kind, kind), inspect.ListType(kind))
        if not value:
            return None
    for option in options:
        if isinstance(option, inspect.DictType) and isinstance(value, Mapping):
            parts = ((part, option.value_type, f"{place}[{show(key)}]") for key, part in value.items())
        elif isinstance(option, inspect.ListType) and isinstance(value, list | tuple) and value:
            parts = ((part, option.item_type, f"{place}[{number}]") for number, part in enumerate(value))
        else:
            continue
        return next(filter(None, (_reason(*part) for part in parts)), None)
    if any(_fits(value, option) for option in options):
        return None
    if isinstance(value, float) and not math.isfinite(value):
        return _at(place, f"{show(value)} is not a finite number")
    if isinstance(value, float) and value.is_integer() and any(_fits(int(value), option) for option in options):
        return _at(place, f"{show(value)} is not an integer as JSON writes one; write {int(value)}")
    return _at(place, f"{show(value)} is not {' or '.join(dict.fromkeys(map(_describe, options)))}")


def _struct_reason(value: Mapping[str, Any], structs: list[inspect.StructType], place: str) -> str | None:
    struct, tag_field = structs[0], structs[0].tag_field
    if tag_field is not None:
        tags = {str(option.tag): option for option in structs}
        if tag_field not in value:
            return _at(place, f"{tag_field} is missing; it is one of {', '.join(tags)}")
        if not isinstance(value[tag_field], str) or value[tag_field] not in tags:
            if value[tag_field] == "drop":
                return _at(place, 'a "drop" cannot be part of a batch')
            return _at(place, unknown(tag_field, value[tag_field], tags))
        struct = tags[value[tag_field]]
    fields = {field.encode_name: field for field in struct.fields}
    for name, part in value.items():
        if name == tag_field:
            continue
        if name not in fields:
            return _at(place, unknown("setting" if struct.tag == "configure" else "field", name, fields))
        if reason := _reason(part, fields[name].type, f"{place}.{name}" if place else name):
            return f"{reason} (item {show(value['item'])})" if "item" in value and name != "item" else reason
    if missing := [name for name, field in fields.items() if field.required and name not in value]:
        return _at(place, f"{missing[0]} is missing")
    try:
        msgspec.convert(value, struct.cls)
    except (msgspec.ValidationError, UnicodeError) as error:
        return _at(place, re.sub(r" - at `\$.*`$", "", str(error)))
    return None


def _fits(value: Any, kind: inspect.Type) -> bool:
    match kind:
        case inspect.IntType() | inspect.FloatType():
            allowed = int if isinstance(kind, inspect.IntType) else int | float
            if not isinstance(value, allowed) or isinstance(value, bool):
                return False
            return (
                abs(value) <= sys.float_info.max
                and (kind.ge is None or value >= kind.ge)
                and (kind.gt is None or value > kind.gt)
                and (kind.le is None or value <= kind.le)
            )
        case inspect.StrType():
            return isinstance(value, str) and len(value) >= (kind.min_length or 0) and _matches(value, kind.pattern)
        case inspect.ListType():
            return isinstance(value, list | tuple) and len(value) >= (kind.min_length or 0)
        case inspect.LiteralType():
            return value in kind.values
        case inspect.BoolType():
            return isinstance(value, bool)
        case inspect.NoneType():
            return value is None
    return isinstance(kind, inspect.AnyType)


def _matches(value: str, pattern: str | None) -> bool:
    return pattern is None or re.search(pattern, value) is not None


def _describe(kind: inspect.Type) -> str:
    match kind:
        case inspect.IntType():
            most = f"{kind.le:,}" if kind.le is not None and kind.le < 2**62 else "2^63 - 1"
            return "an integer" + (f" from {kind.ge} to {most}" if kind.ge is not None else "")
        case inspect.FloatType(le=None):
            return "a number"
        case inspect.FloatType():
            return f"a number {f'from {kind.ge:g}' if kind.gt is None else f'above {kind.gt:g} and up'} to {kind.le:g}"
        case inspect.StrType(pattern=str()):
            return 'a duration such as "90s", "15m", "6h" or "2d"'
        case inspect.StrType():
            return "a non-empty string" if kind.min_length else "a string"
        case inspect.ListType():
            return "a non-empty array" if kind.min_length else "an array"
        case inspect.LiteralType():
            return show(kind.values[0]) if len(kind.values) == 1 else "one of " + ", ".join(map(str, kind.values))
        case inspect.BoolType():
            return "true or false"
        case inspect.NoneType():
            return "null"
    return "a JSON object"
