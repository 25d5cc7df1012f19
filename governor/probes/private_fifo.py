"""A FIFO for the program to write to, in a folder that does not pile up when governor is killed."""

from __future__ import annotations

import contextlib
import fcntl
import glob
import os
import shutil
import tempfile

_PREFIX = "governor-fifo-"


class PrivateFifo:
    """Its folder is locked for as long as some process has `lock` open. Making one removes those that are not."""

    def __init__(self, parent: str, mode: int) -> None:
        _remove_orphans(parent)
        self._folder = tempfile.mkdtemp(prefix=_PREFIX, dir=parent)
        self.path = os.path.join(self._folder, os.urandom(16).hex())
        self.lock = os.open(self._folder, os.O_RDONLY)
        try:
            fcntl.flock(self.lock, fcntl.LOCK_SH)
            # The program may change its user. Others cannot list the folder, so they cannot learn the name.
            os.chmod(self._folder, 0o711)
            os.mkfifo(self.path)
            os.chmod(self.path, mode)
        except OSError:
            self.remove()
            raise

    def remove(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
        os.close(self.lock)


def _remove_orphans(parent: str) -> None:
    for folder in glob.glob(os.path.join(glob.escape(parent), f"{_PREFIX}*")):
        with contextlib.suppress(OSError):
            lock = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
            try:
                # An empty one may be about to be locked.
                if os.fstat(lock).st_uid == os.geteuid() and os.listdir(lock):
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(folder)
            finally:
                os.close(lock)
