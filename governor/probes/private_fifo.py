"""A FIFO for the program to write to, in a folder that does not pile up when governor is killed."""

from __future__ import annotations

import contextlib
import fcntl
import os

from governor.probes.inside.ring_format import has_room

_PREFIX = "governor-fifo-"
# Each write stamps a FIFO with the time, and on a disk that can wait for the journal.
_MEMORY = "/dev/shm"
_RINGS_OF_ROOM = 16


def temporary_folder() -> str:
    """Not `tempfile`, whose import the program would have to wait for."""
    given = os.environ.get("TMPDIR", "")
    return os.path.abspath(given) if os.access(given, os.W_OK | os.X_OK) else "/tmp"


class PrivateFifo:
    """Its folder is locked for as long as some process has `lock` open. Making one removes those that are not."""

    def __init__(self, mode: int, parent: str | None = None) -> None:
        parent = parent or (_MEMORY if _is_roomy(_MEMORY) else temporary_folder())
        _remove_orphans(parent)
        self.path, self._mode = os.path.join(parent, _PREFIX + os.urandom(8).hex(), os.urandom(16).hex()), mode
        self.make()

    def make(self) -> None:
        folder = os.path.dirname(self.path)
        os.mkdir(folder, 0o700)
        self.lock = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(self.lock, fcntl.LOCK_SH)
            # The program may change its user. Others cannot list the folder, so they cannot learn the name.
            os.chmod(folder, 0o711)
            os.mkfifo(self.path)
            os.chmod(self.path, self._mode)
        except OSError:
            self.remove()
            raise

    def remove(self) -> None:
        if self.lock >= 0:
            with contextlib.suppress(OSError):
                _remove(os.path.dirname(self.path), self.lock)
            os.close(self.lock)
            self.lock = -1


def _is_roomy(folder: str) -> bool:
    return os.access(folder, os.W_OK) and has_room(folder, _RINGS_OF_ROOM)


def _remove(folder: str, descriptor: int) -> None:
    for name in os.listdir(descriptor):
        os.unlink(name, dir_fd=descriptor)
    os.rmdir(folder)


def _remove_orphans(parent: str) -> None:
    for name in os.listdir(parent) if os.access(parent, os.R_OK) else ():
        if name.startswith(_PREFIX):
            with contextlib.suppress(OSError):
                _remove_if_orphan(os.path.join(parent, name))


def _remove_if_orphan(folder: str) -> None:
    lock = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        # An empty one may be about to be locked.
        if os.fstat(lock).st_uid == os.geteuid() and os.listdir(lock):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            _remove(folder, lock)
    finally:
        os.close(lock)
