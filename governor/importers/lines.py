"""A text file as a stream of lines, in whichever encoding it was saved."""

from __future__ import annotations

import codecs
import io
import os
from pathlib import Path
from typing import Iterator

from governor.base.errors import InputError
from governor.base.files import detect_encoding

MAX_LINES = 5_000_000
MAX_BYTES = 2 * 2**30
MAX_LINE_CHARACTERS = 65_536

_LEGACY_ERRORS = "governor-legacy"
_SHOWN_CHARACTERS = 40
_OTHER_FORMATS = (
    (b"PK\x03\x04", "a workbook or a zip archive", "Save the sheet as CSV, or unpack the archive."),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook", "Save the sheet as CSV."),
    (b"\x1f\x8b", "compressed", "Unpack it with gunzip."),
)


def _decode_legacy(error: UnicodeError) -> tuple[str, int]:
    # Names and numbers are ASCII, except for the micro sign and the no-break space, which Windows code pages
    # for alphabets share. So the code page need not be known: a wrong guess can only garble text that is not used.
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY_ERRORS, _decode_legacy)


def line_error(path: Path, line: int, problem: str, remedy: str) -> InputError:
    return InputError(f"{path}, line {line}: {problem}", remedy)


def quoted(text: str) -> str:
    """The file's text, short and with control characters escaped, for a message."""
    text = text.strip()
    return repr(text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "...")


def describe_lines(numbers: list[int]) -> str:
    shown = ", ".join(map(str, numbers[:5]))
    more = f" and {len(numbers) - 5:,} more" if len(numbers) > 5 else ""
    return f"line{'s' if len(numbers) > 1 else ''} {shown}{more}"


def read_lines(path: Path) -> Iterator[str]:
    """Reads the file once, so `path` can be a pipe."""
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > MAX_BYTES:
                raise _too_large(path)
            head = file.peek(4)
            _require_text(path, head)
            with io.TextIOWrapper(file, detect_encoding(head), _LEGACY_ERRORS) as text:
                yield from _within_limits(path, text)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.", "Check the path and its permissions.") from error


def _require_text(path: Path, head: bytes) -> None:
    for signature, kind, remedy in _OTHER_FORMATS:
        if head.startswith(signature):
            raise InputError(f"{path} is {kind}, not text.", remedy)


def _within_limits(path: Path, text: io.TextIOWrapper) -> Iterator[str]:
    characters = 0
    for number in range(1, MAX_LINES + 1):
        line = text.readline(MAX_LINE_CHARACTERS + 1)
        if not line:
            return
        if len(line) > MAX_LINE_CHARACTERS:
            problem = f"it is longer than the limit of {MAX_LINE_CHARACTERS:,} characters."
            raise line_error(path, number, problem, "Check that this is the right file.")
        characters += len(line)
        if characters > MAX_BYTES:
            break
        yield line
    if characters > MAX_BYTES or text.read(1):
        raise _too_large(path)


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} is over the limit of {MAX_LINES:,} lines or {MAX_BYTES / 2**30:g} GiB.",
        "Keep fewer samples: a few thousand for each choice of clocks are plenty.",
    )
