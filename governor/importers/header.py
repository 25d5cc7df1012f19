"""Finding a table's header and delimiter among titles and comments."""

from __future__ import annotations

import csv
import re
from pathlib import Path
from typing import TYPE_CHECKING, Callable, Iterable, Iterator, NamedTuple

from governor.base.errors import InputError
from governor.importers.numerals import is_number

if TYPE_CHECKING:
    import _csv

HEADER_WITHIN_LINES = 200
SPACES = " "
# A spreadsheet's #DIV/0! or #N/A in the first column does not make its row a comment.
COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|//)")

_DELIMITERS = (",", ";", "\t", "|", SPACES)
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t]*\n?', re.IGNORECASE)


class Header(NamedTuple):
    known: int  # how many cells name a wanted column
    uncommented: bool
    line: int
    last_line: int
    delimiter: str
    cells: list[str]


def split_cells(lines: Iterable[str], delimiter: str) -> _csv.Reader:
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def find_header(path: Path, head: list[str], is_wanted: Callable[[str], bool]) -> Header:
    if not any(line.strip() for line in head):
        raise InputError(f"{path} is empty.", "Check that it is the right file.")
    if "\0" in head[0]:
        raise InputError(f"{path} is not a text file.", "Save the table as CSV.")
    declared = _DECLARED_DELIMITER.fullmatch(head[0])
    delimiters = (declared[1],) if declared and declared[1] != '"' else _DELIMITERS
    best = None
    for index in range(bool(declared), len(head)):
        splits = [split for delimiter in delimiters for split in _candidate(head, index, delimiter, is_wanted)]
        if best and best.known > 1 and any(map(_is_data, splits)):
            break
        for split in splits:
            if not _is_data(split) and (best is None or _merit(split) > _merit(best)):
                best = split
    if best is None:
        raise InputError(
            f"{path} has no header row in its first {HEADER_WITHIN_LINES} lines.",
            "Add a line that names the columns and their units, like latency_ms or power_w.",
        )
    return best


def _candidate(head: list[str], index: int, delimiter: str, is_wanted: Callable[[str], bool]) -> Iterator[Header]:
    """The line split at `delimiter`, if that gives several cells."""
    # numpy.savetxt and gnuplot write the header as a comment.
    text = head[index].lstrip(" ").lstrip("#/")
    if delimiter == SPACES and any(other in text for other in ",;|"):
        return
    reader = split_cells([text, *head[index + 1 :]], delimiter)
    try:
        cells = next(reader)
    except csv.Error:
        return
    if sum(1 for cell in cells if cell.strip()) > 1:
        uncommented = not COMMENT.match(head[index])
        yield Header(sum(map(is_wanted, cells)), uncommented, index + 1, index + reader.line_num, delimiter, cells)


def _is_data(split: Header) -> bool:
    return split.uncommented and sum(map(is_number, split.cells)) > max(split.known, 1)


def _merit(split: Header) -> tuple[bool, bool, int, int]:
    # Any title has spaces in it, so they count as the delimiter only if nothing else gives a header.
    delimited = split.delimiter != SPACES
    likely = split.known > 1
    return likely and delimited, likely and split.uncommented, split.known, len(split.cells) if delimited else 0
