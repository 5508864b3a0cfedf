"""The `streamdiv` command. Each subcommand is the `command` of the module with its name."""

import sys
from importlib import import_module

import click

from streamdiv.schema.errors import StreamdivError

COMMANDS = ("demo", "serve", "send", "map", "replay", "simulate", "compare", "select", "export", "import")


class Commands(click.Group):
    """Imports a subcommand only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"streamdiv.cli.{cmd_name}").command
        return command


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="streamdiv")
def streamdiv() -> None:
    """Keep the best few items of a changing set on show: relevant, unlike each other, and within the rules."""


def main() -> None:
    """Run the command line, turning each mistake into one line on stderr."""
    try:
        status = streamdiv.main(prog_name="streamdiv", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        status = error.exit_code
    except click.ClickException as error:
        status = _fail(error.format_message(), error.exit_code)
    except StreamdivError as error:
        status = _fail(str(error))
    except click.Abort:
        status = 130
    except OSError as error:
        status = _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    sys.exit(status)


def _fail(message: str, status: int = 1) -> int:
    click.echo(f"streamdiv: {message}", err=True)
    return status
