"""Options that several commands share."""

import json
from typing import Any

import click


def parse_value(text: str) -> Any:
    """JSON, or else a bare word."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def _parse_settings(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
    settings = {}
    for text in given:
        name, equals, value = text.partition("=")
        if not equals:
            raise click.BadParameter(f"{text!r} is not NAME=VALUE")
        settings[name.strip()] = parse_value(value)
    return settings


set_option = click.option(
    "--set",
    "settings",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_parse_settings,
    help="A pool setting, as JSON or a bare word. May be repeated.",
)
