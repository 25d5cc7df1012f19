"""One writer of the clocks at a time."""

from __future__ import annotations

import contextlib
import fcntl
import os
from pathlib import Path
from typing import Iterator

from governor.base.errors import GovernorError
from governor.board.clocks.emc_table import DEBUGFS
from governor.board.kernel_files import KernelFiles, RealFiles

_NAME = "lock"


class AlreadyLockedError(GovernorError):
    pass


class StateLock:
    """Held for as long as a process may write clocks. The kernel frees it when the process dies, however it dies."""

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / _NAME
        self._descriptor = -1

    def __enter__(self) -> StateLock:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            # Private, since anyone who can open the file can lock it and so block a restore.
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            remedy = "Run with sudo" if isinstance(error, PermissionError) else "Repair that directory"
            raise GovernorError(
                f"Cannot open {self._path}: {error.strerror}.", f"{remedy}, or choose another with --state-dir."
            ) from error
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            os.close(descriptor)
            raise AlreadyLockedError(
                f"Another governor process is already running with {self._path.parent}.",
                "See `governor status`, or stop it with `sudo systemctl stop governor`.",
            ) from error
        self._descriptor = descriptor
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._descriptor)


@contextlib.contextmanager
def sole_governor(files: KernelFiles) -> Iterator[None]:
    """Keeps out a process with another state directory, which would save our pins as the board's originals."""
    with contextlib.ExitStack() as stack:
        try:
            if isinstance(files, RealFiles):
                # The lock is advisory and changes nothing. Only root can open debugfs, so nobody else can take it.
                descriptor = os.open(files.root / DEBUGFS.lstrip("/"), os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise AlreadyLockedError(
                "Another governor process, with another state directory, already has this board's clocks.",
                "Stop it first, for example with `sudo systemctl stop governor.socket governor`.",
            ) from error
        except OSError:
            pass  # no debugfs, as in a container: the state directory's lock has to do
        yield


def was_ever_locked(state_dir: Path) -> bool:
    return os.path.exists(state_dir / _NAME)


def is_locked(state_dir: Path) -> bool | None:
    """Whether a process holds the lock; None if this user may not look. Creates nothing."""
    try:
        with (state_dir / _NAME).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError as error:
        return None if isinstance(error, PermissionError) else False
    return False
