"""The command group: loads one command on demand and turns bad input into exit status 2."""

import atexit
import gc
import logging
import sys
from importlib import import_module
from typing import Any

import click

from zono_planner import __version__
from zono_planner.errors import BAD_INPUT_STATUS, InputError

COMMANDS = (
    "new",
    "plan",
    "view",
    "validate",
    "sim",
    "export",
    "check",
    "review",
    "map",
    "sky",
    "coverage",
    "locate",
    "identify",
    "calibrate",
)


class _Commands(click.Group):
    """Imports each subcommand on first use, from the module of the same name in this package."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        from zono_planner.formats.text import garbage_collector_paused

        with garbage_collector_paused():  # Imports are faster without the garbage collector.
            command: click.Command = import_module(f"zono_planner.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            click.echo(f"error: {error}", err=True)
            ctx.exit(BAD_INPUT_STATUS)
        except KeyboardInterrupt:
            ctx.exit(130)


class _CurrentStderr:
    """Looks up `sys.stderr` at each write.

    A progress bar replaces `sys.stderr` while it runs, in order to print warnings above itself.
    """

    def write(self, text: str) -> int:
        return sys.stderr.write(text)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="zono-planner")
def main() -> None:
    """Plan routes of bounded risk for fixed-wing drones under GNSS noise and multipath bias.

    Exit status: 0 done; 1 no plan, or a failed validation; 2 bad input.
    """
    logging.basicConfig(
        format="warning: %(message)s", level=logging.WARNING, stream=_CurrentStderr()
    )
    atexit.register(gc.freeze)  # Skips the garbage collection at exit, which is slow.
