"""The `governor` command."""

from __future__ import annotations

import gc
import importlib
import io
import os
import sys
from pathlib import Path

import click

from governor import __version__
from governor.base.errors import GovernorError
from governor.cli.examples import add_examples, epilog

# Each is a module with a `command`, imported only when it is asked for: `status` must not pay for SciPy.
COMMANDS = (
    *("demo", "calibrate", "fit", "show", "plan", "set", "release", "run", "status"),
    *("restore", "doctor", "bench", "daemon", "sim", "fleet"),
)
_EXIT_INTERRUPTED = 130


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"governor.cli.{cmd_name}").command
        if not gc.isenabled():
            gc.freeze()
            gc.enable()
        add_examples(command, cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except GovernorError as error:
            click.echo(f"Error: {error}", err=True)
            sys.exit(error.exit_status)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            sys.exit(_EXIT_INTERRUPTED)


@click.group(
    "governor", cls=_LazyGroup, epilog=epilog("governor"), context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="governor")
@click.option("--socket", type=Path, hidden=True)
@click.option("--state-dir", type=Path, hidden=True)
@click.option("--sysfs-root", type=Path, hidden=True)
def cli(**places: Path | None) -> None:
    """Meet DNN deadlines on a Jetson for the least energy. Start with `governor demo`."""
    # These belong to the commands, but people also type them first.
    os.environ.update({f"GOVERNOR_{name.upper()}": str(path) for name, path in places.items() if path})


def main() -> None:
    # A terminal that has no σ should get the rest of the text, and not a traceback.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.disable()  # until the command is loaded: imports leave nothing to collect, and `run`'s program is waiting
    cli(prog_name="governor")
