"""`governor run`."""

from __future__ import annotations

import contextlib
import json
import os
from pathlib import Path
from typing import Any

import click

from governor.base.errors import InputError
from governor.base.names import check_name
from governor.cli import options, probe_options
from governor.cli.render.receipt_text import receipt_lines
from governor.launch.governed import Governed
from governor.launch.program import is_program
from governor.launch.supervisor import exit_as, supervise
from governor.probes.probes import ProbeChoice


@click.command("run", context_settings={"allow_interspersed_args": False})
@click.option("--model", type=check_name, metavar="NAME", help="Default: from the program and what it loads.")
@options.goal
@probe_options.options
@click.option("--compare", is_flag=True, help="Take turns with the stock governors, for a surer saving.")
@click.option("--summary", type=click.Path(dir_okay=False, path_type=Path), help="Also write the receipt as JSON.")
@click.option("--or-stock", is_flag=True, help="Start the program even if the daemon is absent or refuses.")
@options.socket
@click.argument("program", nargs=-1, required=True, metavar="-- CMD...")
def command(
    model: str | None,
    probes: ProbeChoice,
    compare: bool,
    or_stock: bool,
    summary: Path | None,
    socket_path: Path,
    program: tuple[str, ...],
    **goal: Any,
) -> None:
    """Run a program for the least energy that meets a goal, and say what that saved. Exits with its status."""
    if not is_program(program[0]):
        raise InputError(f"{program[0]!a} is not a program that can be run.", "Check its path and permissions.")
    if compare and probes.probe == "none":
        raise InputError("--compare needs frames, and --probe none finds none.", "Leave out one of them.")
    if summary and not os.access(summary if summary.exists() else summary.parent, os.W_OK):
        raise InputError(f"Cannot write {summary}.", "Check that its folder exists and is yours.")
    with contextlib.closing(Governed(socket_path, program, model, goal, compare)) as governed:
        governed.start(may_learn=probes.probe != "none", or_stock=or_stock)
        for line in governed.take_remarks():
            _say(line)
        returncode = supervise(program, probes, governed)
        receipt = governed.receipt()
        for line in receipt_lines(receipt):
            _say(line)
        if summary:
            _write(summary, receipt)
    exit_as(returncode)


def _say(line: str) -> None:
    with contextlib.suppress(OSError):  # the reader may have gone, which is not ours to fail on
        os.write(2, f"governor: {line}\n".encode())


def _write(path: Path, receipt: dict[str, Any]) -> None:
    try:
        path.write_text(json.dumps(receipt, indent=2) + "\n")
    except OSError as error:
        _say(f"Cannot write {path}: {error.strerror}.")
