"""The `pvedge` command: finds the subcommand, and turns errors into a message and an exit status."""

import os
import sys
from importlib import import_module

import click

from pvedge._version import __version__
from pvedge.cli.signals import stopping_cleanly
from pvedge.errors import InputError, PvedgeError

#: Each is `command` in the module of that name; a keyword gains an underscore.
COMMANDS = (
    "demo", "probe", "init", "modules", "check", "run", "status", "export", "backup", "import", "reset",
    "report", "replay", "evaluate", "baseline", "ghi", "fleet", "simulate", "completion",
)  # fmt: skip


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = import_module(f"pvedge.cli.commands.{'import_' if cmd_name == 'import' else cmd_name}")
        found: click.Command = module.command
        return found

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except PvedgeError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except BrokenPipeError:
            raise
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            click.echo(f"Error: {place}{error.strerror or error}", err=True)
            ctx.exit(1)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="pvedge")
def cli() -> None:
    """Available power, lost energy and forecasts for curtailed solar plants.

    \b
    Example:
      pvedge demo
    """


def main() -> None:
    # The matrices here are small: BLAS threads only cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with stopping_cleanly():
        cli.main(sys.argv[1:], prog_name="pvedge")
