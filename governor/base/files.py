"""Reading users' text files, and writing ours so that a crash or a full disk loses nothing."""

from __future__ import annotations

import codecs
import contextlib
import errno
import os
from pathlib import Path

from governor.base.errors import GovernorError, InputError

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WRITE_REMEDIES = {
    errno.EACCES: "Run with sudo",
    errno.EPERM: "Run with sudo",
    errno.ENOSPC: "Free some space",
    errno.EDQUOT: "Free some space",
    errno.EROFS: "Make the file system writable",
}


def detect_encoding(head: bytes) -> str:
    """The codec for a file that starts with `head`. It also drops any byte-order mark."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # UTF-16 with no mark: our formats start with ASCII, so one byte of the first pair is zero.
    if head[1:2] == b"\0" and head[:1] != b"\0":
        return "utf-16-le"
    if head[:1] == b"\0" and head[1:2] != b"\0":
        return "utf-16-be"
    return "utf-8-sig"


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with `\\n` line ends, whichever Unicode encoding it was saved in."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.", "Check the path and its permissions.") from error
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes.", "Check that it is the right file.")
    try:
        text = data.decode(detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 or UTF-16 text.", "Save it as UTF-8.") from error
    return text.replace("\r\n", "\n").replace("\r", "\n")


def write_atomic(path: Path, text: str, mode: int = 0o644) -> None:
    """Replace `path` whole and durably, or leave it as it was."""
    scratch = path.with_name(f".{path.name}.{os.urandom(4).hex()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(os.open(scratch, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="utf-8") as file:
            os.fchmod(file.fileno(), mode)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, path)
        _sync_directory(path.parent)
    except OSError as error:
        remedy = _WRITE_REMEDIES.get(error.errno or 0, "Check the path")
        raise GovernorError(f"Cannot write {path}: {error.strerror}.", f"{remedy}, or choose another place.") from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def _sync_directory(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
