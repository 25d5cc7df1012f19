"""A tree of files whose reads and writes are function calls, as in sysfs."""

from __future__ import annotations

import errno
import os
import posixpath
import re
from dataclasses import dataclass
from typing import Callable

DEBUG = "/sys/kernel/debug"

# Like the kernel's sscanf, this takes the leading number and ignores the rest.
_NUMBER = re.compile(r"\s*\+?([0-9]{1,20})")

Show = Callable[[], object]


def kernel_error(code: int, path: str | None = None) -> OSError:
    return OSError(code, os.strerror(code), path)


def parse_number(text: str) -> int:
    match = _NUMBER.match(text)
    if not match:
        raise kernel_error(errno.EINVAL)
    return int(match[1])


@dataclass
class File:
    mode: int
    read: Callable[[], str]
    write: Callable[[str], None] | None = None
    stored: Show | None = None  # the setting behind the file, which a read does not always show
    wait_s: Callable[[], float] | None = None  # how long a read must block first


class Tree:
    def __init__(self) -> None:
        self.files: dict[str, File] = {}
        self._links: dict[str, str] = {}
        self._hidden: set[str] = set()
        self._listings: dict[str, set[str]] = {}

    def add(self, path: str, file: File) -> None:
        self.files[path] = file
        self._listings = {}

    def remove(self, path: str) -> None:
        del self.files[path]
        self._listings = {}

    def link(self, path: str, target: str) -> None:
        self._links[path] = target
        self._listings = {}

    def hide(self, path: str, hidden: bool = True) -> None:
        """Take a file or a directory out of sight. The device behind it keeps its state."""
        (self._hidden.add if hidden else self._hidden.discard)(path)
        self._listings = {}

    def link_target(self, path: str) -> str | None:
        return self._links.get(path)

    def resolve(self, path: str) -> str:
        """`path` with its links followed, whether or not it exists."""
        if path in self.files:
            return path
        resolved = ""
        for name in posixpath.normpath(path).split("/"):
            if name:
                resolved = f"{resolved}/{name}"
                if resolved in self._links and not self._is_hidden(resolved):
                    resolved = self._links[resolved]
        return resolved or "/"

    def _is_hidden(self, path: str) -> bool:
        return any(f"{path}/".startswith(f"{hidden}/") for hidden in self._hidden)

    def find(self, path: str) -> File | None:
        """The file at a resolved path, or None for a directory."""
        listings = self._listings or self._list()
        if path in listings:
            return None
        parent, _, name = path.rpartition("/")
        if name not in listings.get(parent or "/", ()):
            raise kernel_error(errno.ENOTDIR if parent in self.files else errno.ENOENT, path)
        return self.files[path]

    def names(self, path: str) -> list[str]:
        if self.find(path):
            raise kernel_error(errno.ENOTDIR, path)
        return sorted(self._listings[path])

    def _list(self) -> dict[str, set[str]]:
        listings: dict[str, set[str]] = {}
        for path in (*self.files, *self._links):
            visible = not self._is_hidden(path) and not self._is_hidden(self._links.get(path, path))
            # The parent of something hidden stays, as an empty directory if need be.
            while path != "/":
                parent, name = posixpath.split(path)
                known = parent in listings
                if known or not self._is_hidden(parent):
                    listings.setdefault(parent, set()).update([name] if visible else [])
                    visible = True
                path = "/" if known else parent
        self._listings = listings
        return listings


class Directory:
    """Shorthand for the files of one device."""

    def __init__(self, tree: Tree, path: str = "/") -> None:
        self._tree = tree
        self.path = path

    def text(self, name: str, value: object, mode: int = 0o444) -> None:
        self.live(name, lambda: value, mode)

    def live(self, name: str, show: Show, mode: int = 0o444, wait_s: Callable[[], float] | None = None) -> None:
        self._tree.add(posixpath.join(self.path, name), File(mode, lambda: f"{show()}\n", wait_s=wait_s))

    def number(
        self, name: str, show: Show, store: Callable[[int], None], mode: int = 0o644, stored: Show | None = None
    ) -> None:
        def write(text: str) -> None:
            store(parse_number(text))

        self._tree.add(posixpath.join(self.path, name), File(mode, lambda: f"{show()}\n", write, stored or show))

    def attribute(self, name: str, owner: object, field: str, mode: int = 0o644) -> None:
        """A number that is stored as written."""
        self.number(name, lambda: getattr(owner, field), lambda value: setattr(owner, field, value), mode)

    def choice(self, name: str, show: Show, store: Callable[[str], None], words: tuple[str, ...]) -> None:
        def write(text: str) -> None:
            if text.strip() not in words:
                raise kernel_error(errno.EINVAL)
            store(text.strip())

        self._tree.add(posixpath.join(self.path, name), File(0o644, lambda: f"{show()}\n", write, show))
