"""Reads Options from flags, from STREAMDIV_* variables and from a TOML file. The first of those to give one wins."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import msgspec
from msgspec import inspect

from streamdiv.schema.errors import StreamdivError, show, unknown
from streamdiv.schema.text import read_text
from streamdiv.service.config.options import Options
from streamdiv.service.config.secret import Secret
from streamdiv.service.config.sources import DEFAULT_MODEL, SourceOptions, read_sources

_UNITS = {"": 1, "b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
_TRUTHS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class Option:
    """One field of Options or of one of its groups. A secret's option is the file that holds it."""

    name: str
    group: str | None
    field: str
    kind: inspect.Type
    default: Any
    help: str

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def variable(self) -> str:
        return f"STREAMDIV_{self.name.upper()}"

    @property
    def secret(self) -> bool:
        return isinstance(self.kind, inspect.CustomType) and self.kind.cls is Secret

    @property
    def metavar(self) -> str:
        if isinstance(self.kind, inspect.LiteralType):
            return "|".join(map(str, self.kind.values))
        if isinstance(self.kind, inspect.IntType):
            return "SIZE" if self.name.endswith("bytes") else "N"
        return {inspect.FloatType: "SECONDS", inspect.CustomType: "PATH"}.get(type(self.kind), "TEXT")


@cache
def all_options() -> dict[str, Option]:
    return {option.name: option for option in _walk(Options, None)}


def _walk(struct: type[msgspec.Struct], group: str | None) -> Iterator[Option]:
    for field in msgspec.structs.fields(struct):
        kind, meaning = inspect.type_info(field.type), ""
        while isinstance(kind, inspect.Metadata | inspect.UnionType):
            if isinstance(kind, inspect.Metadata):
                meaning = (kind.extra_json_schema or {}).get("description", meaning)
                kind = kind.type
            else:
                kind = next(part for part in kind.types if not isinstance(part, inspect.NoneType))
        if isinstance(kind, inspect.StructType):
            yield from _walk(kind.cls, field.name)
        elif meaning:
            name = field.name if group in (None, "http") else f"{group}_{field.name}".removesuffix("_address")
            default = None if field.default is msgspec.NODEFAULT else field.default
            if isinstance(kind, inspect.CustomType) and kind.cls is Secret:
                meaning = f"{meaning} Read from this file, or from STREAMDIV_{name.upper()}."
                name += "_file"
            yield Option(name, group, field.name, kind, default, meaning)


def load_options(
    flags: Mapping[str, Any], settings: list[dict[str, Any]], environment: Mapping[str, str], config: Path | None
) -> Options:
    """`flags` holds what the command line gave, by option name; each of `settings` wins over those before."""
    given, all_settings, sources = _read_config(config) if config else ({}, {}, ())
    for name, option in all_options().items():
        if text := environment.get(option.variable):
            given[name] = _convert(option, text, option.variable)
        if option.secret and (text := environment.get(option.variable.removesuffix("_FILE"))):
            given[name] = Secret(text)
        if name in flags:
            given[name] = _convert(option, flags[name], option.flag)
    for layer in settings:
        # Either of these two stands in for the other.
        replaced = {"lambda", "diversity"} if layer.keys() & {"lambda", "diversity"} else set()
        all_settings = {name: value for name, value in all_settings.items() if name not in replaced} | layer

    groups: dict[str | None, dict[str, Any]] = {None: {"settings": all_settings, "sources": sources}}
    for name, value in given.items():
        option = all_options()[name]
        if option.secret and isinstance(value, Path):
            value = read_secret(value)
        groups.setdefault(option.group, {})[option.field] = value
    fields = groups.pop(None)
    try:
        for field in msgspec.structs.fields(Options):
            if field.name in groups:
                fields[field.name] = field.type(**groups[field.name])
        return Options(**fields)
    except ValueError as error:
        raise StreamdivError(str(error)) from None


def _read_config(path: Path) -> tuple[dict[str, Any], dict[str, Any], tuple[SourceOptions, ...]]:
    """A TOML file's options, pool settings and sources. Keys may be in any letter case, with dashes or underscores."""
    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise StreamdivError(f"{path} is not valid TOML: {error}") from None
    given: dict[str, Any] = {}
    settings: dict[str, Any] = {}
    tables = [document.pop(key) for key in list(document) if key.lower() in ("source", "sources")]
    sources = read_sources(tables, path, text)
    for name, key, value in _flatten(document):
        line = re.search(rf"^[ \t]*(?:[\w-]+\.)?\"?{re.escape(key)}\"?[ \t]*=", text, re.MULTILINE)
        place = f"{path}, line {text.count(chr(10), 0, line.start()) + 1}" if line else str(path)
        if name.startswith("set_"):
            into, name = settings, name.removeprefix("set_")
        elif option := all_options().get(name):
            into, value = given, _convert(option, value, f"{place}: {name}")
            value = path.parent / value if isinstance(value, Path) else value
        elif f"{name}_file" in all_options():
            raise StreamdivError(f"{place}: {name} is a secret; give {name}_file, or set STREAMDIV_{name.upper()}")
        else:
            raise StreamdivError(f"{place}: {unknown('option', name, all_options())}")
        if name in into:
            raise StreamdivError(f"{place}: {name} is given twice")
        into[name] = value
    if any(key.lower() == "embedding" for key in document):
        given.setdefault("embedding_model", DEFAULT_MODEL)
    if (model := given.get("embedding_model")) and (model.startswith(".") or (path.parent / model).is_dir()):
        given["embedding_model"] = str(path.parent.resolve() / model)
    return given, settings, sources


def _flatten(document: dict[str, Any]) -> Iterator[tuple[str, str, Any]]:
    """Each value with its option's name and its key as written: `[max] k` is `max_k`."""
    for table, content in document.items():
        for key, value in content.items() if isinstance(content, dict) else [(table, content)]:
            name = re.sub(r"[-\s]+", "_", f"{table} {key}" if isinstance(content, dict) else key).lower().strip("_")
            yield name.removeprefix("http_").removesuffix("_address"), key, value


def read_secret(path: Path) -> Secret:
    try:
        text = read_text(path).strip("\n")
    except StreamdivError:
        # Its message would quote the file.
        raise StreamdivError(f"{path} is not UTF-8 text") from None
    if not text:
        raise StreamdivError(f"{path} is empty, and should hold a secret")
    return Secret(text)


def _convert(option: Option, value: Any, place: str) -> Any:
    """A flag's or variable's text, or a TOML value, as the option's type."""
    kind, word = option.kind, str(value).strip().lower()
    result: Any
    match kind:
        case inspect.BoolType():
            result, wanted = _TRUTHS.get(word), "true or false"
        case inspect.IntType() | inspect.FloatType():
            result, wanted = _number(kind, word, sized=option.name.endswith("bytes"))
        case inspect.LiteralType():
            result = next((choice for choice in kind.values if str(choice).lower() == word), None)
            wanted = "one of " + ", ".join(map(str, kind.values))
        case inspect.ListType():
            parts = value if isinstance(value, list | tuple) else [value]
            result, wanted = [each.strip() for part in parts for each in str(part).split(",") if each.strip()], ""
        case inspect.CustomType():
            result, wanted = Path(value).expanduser() if isinstance(value, str) and value else None, "a path"
        case _:
            result, wanted = value.strip() if isinstance(value, str) else None, "text in quotes"
    if result is None:
        # Text options are URLs and addresses, which may hold a password.
        raise StreamdivError(f"{place}{'' if wanted == 'text in quotes' else f': {show(value)}'} is not {wanted}")
    return result


def _number(kind: inspect.IntType | inspect.FloatType, word: str, sized: bool) -> tuple[float | None, str]:
    whole = isinstance(kind, inspect.IntType)
    least, most = kind.gt if kind.ge is None else kind.ge, kind.le
    wanted = "a size, such as 500000 or 64MiB," if sized else "a whole number" if whole else "a number"
    wanted += "" if least is None else f" {'above' if kind.ge is None else 'from'} {least:g}"
    wanted += "" if most is None or most > 2**62 else f" to {most:g}"
    found = re.fullmatch(r"(-?\d[\d_]*(?:\.\d+)?(?:e[-+]?\d+)?)\s*([a-z]*)", word)
    if not found or found[2] not in (_UNITS if sized else [""]):
        return None, wanted
    number = float(found[1].replace("_", "")) * _UNITS[found[2]]
    too_low = least is not None and (number < least or number == kind.gt)
    if too_low or number > (2**62 if most is None else most) or (whole and not sized and not number.is_integer()):
        return None, wanted
    return int(number) if whole else number, wanted
