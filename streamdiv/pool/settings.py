"""From the settings that users give to the settings in force."""

from collections.abc import Mapping
from typing import Any

import msgspec

from streamdiv.problem.constraints.quotas import check_quotas
from streamdiv.problem.coverage import AnyTerm
from streamdiv.problem.measures import MEASURES
from streamdiv.problem.metrics import METRIC_ALIASES, METRICS
from streamdiv.schema.changes import Configure, Envelope
from streamdiv.schema.codec import plain
from streamdiv.schema.errors import Rejected, show, unknown
from streamdiv.schema.limits import DEFAULT_LIMITS, Limits
from streamdiv.schema.presets import PRESETS
from streamdiv.schema.reasons import convert
from streamdiv.schema.settings import Settings
from streamdiv.search.algorithms import ALGORITHMS

# Settings by name, as JSON values.
Given = dict[str, Any]

_MOST_TERMS, _MOST_CAPS = 16, 64
_DEFAULTS: Given = msgspec.to_builtins(Settings())


def merged(old: Given, new: Given) -> Given:
    """`new` on top of `old`. Null removes a setting, and giving one of `lambda` and `diversity` clears the other."""
    if "lambda" in new or "diversity" in new:
        old = {name: value for name, value in old.items() if name not in ("lambda", "diversity")}
    return {name: value for name, value in (old | new).items() if value is not None}


def resolve(defaults: Given, configured: Given, overrides: Given) -> Settings:
    """A preset supplies only what no layer gives."""
    given = merged(defaults, configured)
    if overrides:
        given = merged(given, overrides)
    if preset := PRESETS.get(given.get("preset", "")):
        given = merged(preset, given)
    return msgspec.convert(given, Settings)


def without_defaults(settings: Settings) -> Given:
    return {name: value for name, value in msgspec.to_builtins(settings).items() if value != _DEFAULTS[name]}


def whole(value: Any) -> Any:
    """1e6 as an integer, since that is how people write a budget."""
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def parse_settings(settings: Mapping[str, Any]) -> Given:
    """Check names and types, as in a `configure` change."""
    if strangers := settings.keys() & {"type", *Envelope.__struct_fields__}:
        raise Rejected(unknown("setting", min(strangers), Settings.__struct_encode_fields__))
    change: Configure = convert(
        {"type": "configure"} | {name: whole(value) for name, value in plain(settings).items()}, Configure
    )
    return change.given()


def check_resolved(settings: Settings, limits: Limits) -> None:
    """Raise Rejected for what is wrong with `settings` whatever the pool holds."""
    if settings.preset is not None and settings.preset not in PRESETS:
        raise Rejected(unknown("preset", settings.preset, PRESETS))
    if alias := METRIC_ALIASES.get(settings.metric.lower()):
        raise Rejected(unknown("metric", settings.metric, [alias]))
    for name, known in (("measure", MEASURES), ("metric", METRICS), ("algorithm", ALGORITHMS)):
        if getattr(settings, name) not in known:
            raise Rejected(unknown(name, getattr(settings, name), known))
    if settings.formulation not in ("plain", *MEASURES[settings.measure].populations):
        raise Rejected(f"formulation: {show(settings.formulation)} does not go with measure {show(settings.measure)}")
    check_limit("k", settings.k, limits)
    check_limit("budget", settings.budget or 0, limits)
    if len(settings.coverage) > _MOST_TERMS:
        raise Rejected(f"coverage: {len(settings.coverage):,} terms are above the limit of {_MOST_TERMS}")
    if len(settings.caps) > _MOST_CAPS:
        raise Rejected(f"caps: {len(settings.caps):,} facets are above the limit of {_MOST_CAPS}")
    convert(settings.coverage, list[AnyTerm], "coverage")


def check_limit(name: str, amount: int, limits: Limits, place: str = "", unit: str = "") -> None:
    if amount > (most := getattr(limits, name)):
        raise Rejected(f"{place or name}: {amount:,}{unit} is above the limit {name} of {most:,}")


def check_settings(settings: Mapping[str, Any], limits: Limits = DEFAULT_LIMITS) -> Given:
    """Raise Rejected unless a new pool can have `settings`."""
    given = parse_settings(settings)
    resolved = resolve({}, given, {})
    check_resolved(resolved, limits)
    check_quotas(resolved, [])
    return given
