"""`governor run`."""

from __future__ import annotations

import contextlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

import click

from governor.base.connection import TIMEOUT_S, as_governor_errors
from governor.base.errors import InputError
from governor.cli import options
from governor.client import Governor, Hold

_FORWARDED = (signal.SIGTERM, signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGUSR1, signal.SIGUSR2)
_FROM_KEYBOARD = (signal.SIGINT, signal.SIGQUIT)
_RECONNECT_INTERVAL_S = 0.5


@click.command("run", context_settings={"allow_interspersed_args": False})
@options.goal
@options.socket
@click.argument("program", nargs=-1, required=True, metavar="-- CMD...")
def command(socket_path: Path, program: tuple[str, ...], **goal: Any) -> None:
    """Hold a deadline for as long as a program runs, and exit with its status."""
    if not shutil.which(program[0]):
        raise InputError(f"{program[0]!a} is not a program that can be run.", "Check its path and permissions.")
    daemon = Governor(str(socket_path), strict=True, timeout_s=TIMEOUT_S)
    with as_governor_errors():
        hold = daemon.hold(**goal)
    # Once the program runs, nothing that happens to the daemon may stop it.
    daemon.strict = False
    with hold:
        status = _run(program, hold)
    sys.exit(status if status >= 0 else 128 - status)


def _run(program: tuple[str, ...], hold: Hold) -> int:
    try:
        child = subprocess.Popen(program, close_fds=False)
    except OSError as error:
        raise InputError(f"Cannot run {program[0]!a}: {error.strerror}.", "Check that it is a program.") from error

    def forward(number: int, _frame: object) -> None:
        # The terminal sends its signals to the whole foreground group, so the program has had them already.
        if number not in _FROM_KEYBOARD or not _in_foreground():
            child.send_signal(number)

    previous = {number: signal.signal(number, forward) for number in _FORWARDED}
    try:
        while True:
            with contextlib.suppress(subprocess.TimeoutExpired):
                return child.wait(_RECONNECT_INTERVAL_S)
            _ = hold.plan  # looking is what makes the client reconnect
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _in_foreground() -> bool:
    try:
        with open("/dev/tty") as terminal:
            return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    except OSError:
        return False
