"""`governor restore`: give the clocks back."""

from __future__ import annotations

import contextlib
import time
from pathlib import Path
from typing import Any

import click

from governor.base.connection import NoDaemonError, call
from governor.base.errors import GovernorError
from governor.board.detect import detect, detect_name
from governor.board.kernel_files import RealFiles
from governor.board.undo.lock import AlreadyLockedError, StateLock, was_ever_locked
from governor.cli import options
from governor.cli.render import output

# How long a process that holds the lock but has no socket, such as a daemon that is starting, is waited for.
_PATIENCE_S = 10.0
_RETRY_S = 0.1


@click.command("restore")
@click.option("--reset", is_flag=True, help="If the saved settings are lost, set stock limits in the power mode.")
@click.option("--after-stop", is_flag=True, help="For the service: never ask a daemon, and print only what changed.")
@options.as_json
@options.socket
@options.state_dir
@options.sysfs_root
def command(reset: bool, after_stop: bool, as_json: bool, socket_path: Path, state_dir: Path, sysfs_root: Path) -> None:
    """Put the clocks back as they were found.

    A running daemon is asked to end every hold. With none, the saved settings are written back directly.
    """
    report: dict[str, Any] = {"daemon": False, "released": [], "restored": {}, "waiting": []}
    if after_stop:
        with contextlib.suppress(AlreadyLockedError):  # the next daemon has started, and has restored
            report.update(_restore_here(sysfs_root, state_dir, reset))
    else:
        # Where a simulating daemon has run, there is rightly no board and nothing to restore.
        if reset or not was_ever_locked(state_dir):
            detect(RealFiles(sysfs_root))
        report.update(_restore_here_or_ask(sysfs_root, state_dir, socket_path, reset))
    if as_json:
        output.print_json(report)
    elif not after_stop or report["restored"] or report["waiting"]:
        _print(report)


def _restore_here_or_ask(root: Path, state_dir: Path, socket_path: Path, reset: bool) -> dict[str, Any]:
    until_s = time.monotonic() + _PATIENCE_S
    while True:
        # The lock comes first, because connecting would start a stopped service through its socket unit.
        try:
            return _restore_here(root, state_dir, reset)
        except AlreadyLockedError:
            if reset:
                raise
        try:
            return {"daemon": True, "released": call(socket_path, "restore")["released"]}
        except NoDaemonError as error:
            if time.monotonic() > until_s:
                raise GovernorError(
                    f"Another governor process holds {state_dir}, and nothing answers on {socket_path}.",
                    "Give that daemon's --socket, or stop the process: it restores the clocks as it ends.",
                ) from error
        time.sleep(_RETRY_S)


def _restore_here(root: Path, state_dir: Path, reset: bool) -> dict[str, Any]:
    from governor.base.timebase import RealTime
    from governor.board.board import Board
    from governor.board.undo.saved_state import pinned_elsewhere

    files = RealFiles(root)
    with StateLock(state_dir):
        for owner in pinned_elsewhere(state_dir, files):
            output.warn(f"Another board's settings are saved here. Restore them with --sysfs-root {owner.root}")
        if detect_name(files) is None:
            return {}
        board = Board(files, RealTime(), state_dir, power_source="none")
        restored = board.reset() if reset else board.restore()
    return {"restored": restored.changed, "waiting": restored.waiting}


def _print(report: dict[str, Any]) -> None:
    if report["daemon"]:
        ended = f"ended its holds ({', '.join(report['released'])})" if report["released"] else "had no holds"
        click.echo(f"The daemon {ended}. The clocks are as it found them.")
    for control, state in report["restored"].items():
        click.echo(f"Restored {control}: {state}.")
    for cluster in report["waiting"]:
        output.warn(f"{cluster} is offline, so its limits stay saved. Restore again once it is online.")
    if not (report["daemon"] or report["restored"] or report["waiting"]):
        click.echo("Nothing to restore.")
