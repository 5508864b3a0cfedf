"""Gives a command the daemon's options, or some of them, as flags."""

import os
import shlex
from collections.abc import Callable
from fnmatch import fnmatch
from functools import wraps
from pathlib import Path
from typing import Any

import click
from msgspec import inspect

from streamdiv.cli.options import parse_value
from streamdiv.schema.errors import StreamdivError
from streamdiv.service.config.loading import Option, all_options, load_options

Command = Callable[..., Any]


def daemon_options(*patterns: str) -> Callable[[Command], Command]:
    """Add --config and the flags whose names match, such as "name" or "kafka*". The command is given `options`."""
    chosen = [option for name, option in all_options().items() if any(fnmatch(name, each) for each in patterns)]

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(config: Path | None, **values: Any) -> Any:
            flags = {option.name: values.pop(option.name) for option in chosen}
            flags = {name: value for name, value in flags.items() if value not in (None, ())}
            settings = [_settings_variable(), values.pop("settings")] if "*" in patterns else []
            return command(options=load_options(flags, settings, os.environ, config), **values)

        decorated: Command = run
        for option in reversed(chosen):
            decorated = _flag(option)(decorated)
        return click.option(
            "--config",
            type=click.Path(dir_okay=False, path_type=Path),
            envvar="STREAMDIV_CONFIG",
            help="A TOML file of the daemon's options. Flags and STREAMDIV_* variables win over it.",
        )(decorated)

    return decorate


def _flag(option: Option) -> Callable[[Command], Command]:
    """Click only collects the text. service/config/loading.py converts it, as it does a variable."""
    if isinstance(option.kind, inspect.BoolType):
        return click.option(f"{option.flag}/--no-{option.flag[2:]}", option.name, default=None, help=option.help)
    return click.option(
        option.flag,
        option.name,
        metavar=option.metavar,
        multiple=isinstance(option.kind, inspect.ListType),
        help=option.help if option.default is None else f"{option.help}  [default: {option.default}]",
    )


def _settings_variable() -> dict[str, Any]:
    """STREAMDIV_SET: a JSON object, or NAME=VALUE pairs as a shell would split them."""
    text = os.environ.get("STREAMDIV_SET", "")
    if isinstance(settings := parse_value(text), dict):
        return settings
    try:
        return {name: parse_value(value) for name, value in (pair.split("=", 1) for pair in shlex.split(text))}
    except ValueError:
        raise StreamdivError("STREAMDIV_SET is neither a JSON object nor NAME=VALUE pairs") from None
