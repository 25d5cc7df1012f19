"""The one way in to the kernel. A Jetson, the in-process fake and the mounted fake all sit behind it."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Protocol

_CHUNK_BYTES = 16_384


class KernelFiles(Protocol):
    """Paths are absolute, as on a board. Failures are OSError with the kernel's errno."""

    def read(self, path: str) -> str: ...

    def write(self, path: str, text: str) -> None: ...

    def names(self, path: str) -> list[str]:
        """A directory's entries, sorted."""

    def exists(self, path: str) -> bool: ...


class RealFiles:
    """Files on disk below `root`."""

    def __init__(self, root: Path = Path("/")) -> None:
        self.root = Path(os.path.realpath(root))
        self._prefix = str(self.root).rstrip("/")

    def read(self, path: str) -> str:
        # Not file.read(): it hides EAGAIN, which a powered-down thermal zone gives, by returning None.
        with open(self._prefix + path, "rb", buffering=0) as file:
            return b"".join(iter(lambda: os.read(file.fileno(), _CHUNK_BYTES), b"")).decode(errors="replace")

    def write(self, path: str, text: str) -> None:
        # One write call and no O_CREAT: sysfs parses each call alone, and a missing file must stay an error.
        descriptor = os.open(self._prefix + path, os.O_WRONLY | os.O_TRUNC)
        try:
            os.write(descriptor, text.encode())
        finally:
            os.close(descriptor)

    def names(self, path: str) -> list[str]:
        return sorted(os.listdir(self._prefix + path))

    def exists(self, path: str) -> bool:
        return os.path.exists(self._prefix + path)

    def is_writable(self, path: str) -> bool:
        # Unlike debugfs, sysfs refuses even root a file with no write bit.
        full = self._prefix + path
        return os.access(full, os.W_OK) and ("/kernel/debug/" in path or bool(os.stat(full).st_mode & 0o222))


def read_or_none(files: KernelFiles, path: str) -> str | None:
    """The stripped text of a file that may be absent, private or failing."""
    try:
        return files.read(path).strip()
    except OSError:
        return None


def number_or_none(files: KernelFiles, path: str) -> int | None:
    try:
        return int(files.read(path))
    except (OSError, ValueError):
        return None


def listed_numbers(files: KernelFiles, path: str) -> list[int]:
    return [int(word) for word in (read_or_none(files, path) or "").split() if word.isdecimal()]


def children(files: KernelFiles, directory: str, pattern: str = ".*") -> list[str]:
    """The paths of the entries whose whole name matches; none if the directory cannot be listed."""
    try:
        return [f"{directory}/{name}" for name in files.names(directory) if re.fullmatch(pattern, name)]
    except OSError:
        return []
