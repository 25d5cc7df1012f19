"""Finding the table in a text file: its delimiter, its header and its rows."""

from __future__ import annotations

import csv
import itertools
import re
from pathlib import Path
from typing import TYPE_CHECKING, Callable, Iterable, Iterator, List, NamedTuple, Tuple

from governor.calibrate.importers.fields import DURATION, RATE, WATTS, squashed
from governor.calibrate.importers.lines import line_error, quoted
from governor.calibrate.importers.numerals import is_number
from governor.errors import InputError

if TYPE_CHECKING:
    import _csv

Row = Tuple[int, List[str]]  # the line number, and the cells

_SPACES = " "
_DELIMITERS = (",", ";", "\t", "|", _SPACES)
_COMMENTS = ("#", "//")
_HEADER_WITHIN_LINES = 200
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t]*\n?', re.IGNORECASE)
_RULE_CHARACTERS = "-=:+ \t\xa0\x1a"


class _Header(NamedTuple):
    known: int  # how many cells name a wanted column
    uncommented: bool
    line: int
    last_line: int
    delimiter: str
    cells: list[str]


class Table:
    """`is_wanted` says whether a cell names a column of interest; the line with most of them is the header."""

    def __init__(self, path: Path, lines: Iterator[str], is_wanted: Callable[[str], bool]) -> None:
        self.path = path
        head = list(itertools.islice(lines, _HEADER_WITHIN_LINES))
        header = _find_header(path, head, is_wanted)
        self.header_line = header.line
        self.delimiter = header.delimiter
        self.headers = [cell.strip() for cell in header.cells]
        self.short_lines: list[int] = []
        self._repeats = [[squashed(cell) for cell in self.headers]]
        self._rows = self._read(itertools.chain(head[header.last_line :], lines), header.last_line)
        self._take_units_row()

    def __iter__(self) -> Iterator[Row]:
        """The rows not yet read, each as wide as the header."""
        return self._rows

    def peek(self, count: int) -> list[Row]:
        rows = list(itertools.islice(self._rows, count))
        self._rows = itertools.chain(rows, self._rows)
        return rows

    def header_error(self, problem: str, remedy: str) -> InputError:
        return line_error(self.path, self.header_line, problem, remedy)

    def index(self, name: str, option: str) -> int:
        """The column that the user calls `name` in `option`."""
        found = [index for index, header in enumerate(self.headers) if header == name.strip()] or [
            index for index, header in enumerate(self.headers) if squashed(header) == squashed(name)
        ]
        if len(found) > 1:
            raise self.header_error(f"{len(found)} columns are called {quoted(name)}.", "Rename all but one.")
        if not found:
            raise self.header_error(
                f"no column is called {quoted(name)}. The columns are {self.listing()}.", f"Correct {option}."
            )
        return found[0]

    def listing(self) -> str:
        return ", ".join(itertools.islice((quoted(header) for header in self.headers if header), 40))

    def _take_units_row(self) -> None:
        """Instruments and papers put the units on a line of their own."""
        for _, cells in self.peek(1):
            spelled = [squashed(cell) for cell in cells]
            has_unit = any(quantity.symbol(cell) for cell in spelled for quantity in (RATE, DURATION, WATTS))
            if has_unit and not any(map(is_number, cells)):
                self.headers = [f"{header} {unit.strip()}".strip() for header, unit in zip(self.headers, cells)]
                self._repeats.append(spelled)
                next(self._rows)

    def _read(self, lines: Iterable[str], lines_before: int) -> Iterator[Row]:
        width = len(self.headers)
        # Comments are emptied rather than dropped, to keep the count, and before a quote in one can open a cell.
        reader = _split(("" if text.lstrip().startswith(_COMMENTS) else text for text in lines), self.delimiter)
        next_line = lines_before + 1
        try:
            for cells in reader:
                line, next_line = next_line, lines_before + reader.line_num + 1
                # Nearly every row ends in a digit, and then it is neither blank nor a header.
                if not (cells and cells[-1][-1:].isdigit() and cells[0][-1:].isdigit()) and self._is_filler(cells):
                    continue
                yield line, cells if len(cells) == width else self._to_width(line, cells)
        except csv.Error as error:
            remedy = "Check the quotation marks there, and that the file is CSV text."
            raise line_error(self.path, next_line, f"the row cannot be split into cells ({error}).", remedy) from error

    def _is_filler(self, cells: list[str]) -> bool:
        """A blank row, a ruled line, or the header again, as in files that were joined."""
        if any(cell[:1].isdigit() and not cell.strip("0123456789.,") for cell in cells):
            return False
        return not "".join(cells).strip(_RULE_CHARACTERS) or [squashed(cell) for cell in cells] in self._repeats

    def _to_width(self, line: int, cells: list[str]) -> list[str]:
        width = len(self.headers)
        problem = f"the row has {len(cells)} cells, and the header on line {self.header_line} has {width}."
        if any(cell.strip() for cell in cells[width:]):
            commas = "If numbers have commas in them, quote them or separate the cells with semicolons."
            raise line_error(self.path, line, problem, commas if self.delimiter == "," else "Name every column.")
        if any(self.headers[len(cells) :]):
            if self.delimiter == _SPACES:
                raise line_error(self.path, line, problem, "Spaces cannot show which is blank: write - in its place.")
            self.short_lines.append(line)
        return (cells + [""] * width)[:width]


def _split(lines: Iterable[str], delimiter: str) -> _csv.Reader:
    if delimiter == _SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _find_header(path: Path, head: list[str], is_wanted: Callable[[str], bool]) -> _Header:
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
            f"{path} has no header row in its first {_HEADER_WITHIN_LINES} lines.",
            "Add a line that names the columns and their units, like latency_ms or power_w.",
        )
    return best


def _candidate(head: list[str], index: int, delimiter: str, is_wanted: Callable[[str], bool]) -> Iterator[_Header]:
    """The line split at `delimiter`, if that gives several cells."""
    # numpy.savetxt and gnuplot write the header as a comment.
    text = head[index].lstrip(" ").lstrip("#/")
    if delimiter == _SPACES and any(other in text for other in ",;|"):
        return
    reader = _split([text, *head[index + 1 :]], delimiter)
    try:
        cells = next(reader)
    except csv.Error:
        return
    if sum(1 for cell in cells if cell.strip()) > 1:
        uncommented = not head[index].lstrip().startswith(_COMMENTS)
        yield _Header(sum(map(is_wanted, cells)), uncommented, index + 1, index + reader.line_num, delimiter, cells)


def _is_data(split: _Header) -> bool:
    return split.uncommented and not split.known and sum(map(is_number, split.cells)) > 1


def _merit(split: _Header) -> tuple[bool, bool, int, int]:
    # Any title has spaces in it, so they count as the delimiter only if nothing else gives a header.
    return (
        split.known > 1 and split.delimiter != _SPACES,
        split.known > 1 and split.uncommented,
        split.known,
        (len(split.cells) if split.delimiter != _SPACES else 0),
    )
