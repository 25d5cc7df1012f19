"""Giving the clocks back from outside the daemon: through it if it runs, and else from the saved settings."""

from __future__ import annotations

import contextlib
import time
from pathlib import Path
from typing import Any, Callable

from governor.base.connection import NoDaemonError, call
from governor.base.errors import GovernorError
from governor.board.detect import detect, detect_name
from governor.board.kernel_files import RealFiles
from governor.board.undo.lock import AlreadyLockedError, StateLock, was_ever_locked

# How long a process that holds the lock but has no socket, such as a daemon that is starting, is waited for.
_PATIENCE_S = 10.0
_RETRY_S = 0.1


def restore(
    root: Path, state_dir: Path, socket_path: Path, warn: Callable[[str], None], *, reset: bool, after_stop: bool
) -> dict[str, Any]:
    """What was done, as JSON. `after_stop` never asks a daemon; `reset` sets stock limits instead of the saved ones."""
    report: dict[str, Any] = {"daemon": False, "released": [], "restored": {}, "waiting": []}
    if after_stop:
        with contextlib.suppress(AlreadyLockedError):  # the next daemon has started, and has restored
            report.update(_restore_here(root, state_dir, reset, warn))
    else:
        # Where a simulating daemon has run, there is rightly no board and nothing to restore.
        if reset or not was_ever_locked(state_dir):
            detect(RealFiles(root))
        report.update(_restore_here_or_ask(root, state_dir, socket_path, reset, warn))
    return report


def _restore_here_or_ask(
    root: Path, state_dir: Path, socket_path: Path, reset: bool, warn: Callable[[str], None]
) -> dict[str, Any]:
    until_s = time.monotonic() + _PATIENCE_S
    while True:
        # The lock comes first, because connecting would start a stopped service through its socket unit.
        try:
            return _restore_here(root, state_dir, reset, warn)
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


def _restore_here(root: Path, state_dir: Path, reset: bool, warn: Callable[[str], None]) -> dict[str, Any]:
    from governor.base.timebase import RealTime
    from governor.board.board import Board
    from governor.board.undo.saved_state import pinned_elsewhere

    files = RealFiles(root)
    with StateLock(state_dir):
        for owner in pinned_elsewhere(state_dir, files):
            warn(f"Another board's settings are saved here. Restore them with --sysfs-root {owner.root}")
        if detect_name(files) is None:
            return {}
        board = Board(files, RealTime(), state_dir, power_source="none")
        restored = board.reset() if reset else board.restore()
    return {"restored": restored.changed, "waiting": restored.waiting}
