"""FUSE operations on a simulator, with the habits of sysfs."""

from __future__ import annotations

import errno
import itertools
import os
import posixpath
import stat
import time
from typing import Callable, Protocol

from governor.sim.kernel.tree import DEBUG, File, Tree, kernel_error
from governor.sim.mount.callers import Callers
from governor.sim.mount.controls import Controls
from governor.sim.simulator import Simulator

_SYSFS_FILE_BYTES = 4096


class Handle(Protocol):
    """libfuse's fuse_file_info."""

    flags: int
    fh: int
    direct_io: int


class Filesystem:
    use_ns = True

    def __init__(self, simulator: Simulator, on_mounted: Callable[[], None], calling_thread: Callable[[], int]) -> None:
        self._callers = Callers(simulator, calling_thread)
        self.controls = Controls(simulator, self._callers.lineage)
        self._kernel = simulator.files
        self._on_mounted = on_mounted
        self._numbers = itertools.count(1)
        self._contents: dict[int, bytes] = {}
        self._owner = {"st_uid": os.getuid(), "st_gid": os.getgid(), "st_mtime": time.time_ns(), "st_nlink": 1}

    def init(self, path: str) -> None:
        self._on_mounted()

    def _tree(self, path: str) -> Tree:
        return self.controls.tree if f"{path}/".startswith("/sim/") else self._kernel.machine.tree

    def _find(self, path: str) -> File | None:
        with self._kernel:
            return self.controls.file(path) or self._tree(path).find(path)

    def getattr(self, path: str, handle: Handle | None = None) -> dict[str, int]:
        tree = self._tree(path)
        target = tree.link_target(path)
        file = self._find(target or path)
        if target:
            return {**self._owner, "st_mode": stat.S_IFLNK | 0o777}
        if file is None:
            return {**self._owner, "st_mode": stat.S_IFDIR | (0o700 if path == DEBUG else 0o755)}
        return {**self._owner, "st_mode": stat.S_IFREG | file.mode, "st_size": _SYSFS_FILE_BYTES}

    def readlink(self, path: str) -> str:
        # Relative, so that it never leads out of the mount and into this machine's own /sys.
        return posixpath.relpath(self._tree(path).resolve(path), posixpath.dirname(path))

    def readdir(self, path: str, handle: int) -> list[str]:
        with self._kernel:
            return [".", "..", *self._tree(path).names(path)]

    def open(self, path: str, handle: Handle) -> int:
        file = self._find(path)
        if handle.flags & os.O_ACCMODE != os.O_RDONLY and not (file and file.write):
            raise kernel_error(errno.EACCES)
        handle.fh = next(self._numbers)
        handle.direct_io = 1  # no page cache: every read and write comes here
        return 0

    def create(self, path: str, mode: int, handle: Handle) -> int:
        raise kernel_error(errno.EACCES)

    def truncate(self, path: str, length: int, handle: Handle | None = None) -> int:
        return 0

    def read(self, path: str, size: int, offset: int, handle: Handle) -> bytes:
        """A read from the start takes a fresh value, and later reads continue it."""
        if offset == 0 or handle.fh not in self._contents:
            control = self.controls.file(path)
            if path == "/proc/stat":
                self._callers.bury()
            text = control.read() if control else self._kernel.read(path)
            self._contents[handle.fh] = text.encode(errors="replace")
        return self._contents[handle.fh][offset : offset + size]

    def write(self, path: str, data: bytes, offset: int, handle: Handle) -> int:
        control, text = self.controls.file(path), data[:_SYSFS_FILE_BYTES].decode(errors="replace")
        if control and control.write:
            control.write(text)
        else:
            self._kernel.write(path, text)
        return len(data)

    def release(self, path: str, handle: Handle) -> int:
        self._contents.pop(handle.fh, None)
        return 0
