"""The rows of a table in a text file, as people and spreadsheets save it."""

from __future__ import annotations

import csv
import itertools
import re
from pathlib import Path
from typing import Callable, Iterable, Iterator, List, Tuple

from governor.base.errors import InputError
from governor.importers.fields import is_unit, squashed, words
from governor.importers.header import COMMENT, HEADER_WITHIN_LINES, SPACES, find_header, split_cells
from governor.importers.lines import describe_lines, line_error, quoted
from governor.importers.numerals import is_number

NumberedCells = Tuple[int, List[str]]  # the line number, and the cells

_SUMMARY_LABELS = frozenset({"total", "totals", "grand total", "sum", "average", "avg", "mean", "median", "min", "max"})
_STARTS_WITH_NUMBER = re.compile(r"\d[\d.,]*\b")
_RULE_CHARACTERS = "-=:+` \t\xa0\x1a"


class Table:
    """`is_wanted` says whether a cell names a column of interest; the line with most of them is the header."""

    def __init__(self, path: Path, lines: Iterator[str], is_wanted: Callable[[str], bool]) -> None:
        self.path = path
        head = list(itertools.islice(lines, HEADER_WITHIN_LINES))
        header = find_header(path, head, is_wanted)
        self.header_line = header.line
        self.delimiter = header.delimiter
        self.headers = [cell.strip() for cell in header.cells]
        self._short_lines: list[int] = []
        self._summary_lines: list[int] = []
        self._repeats = [[squashed(cell) for cell in self.headers]]
        rows = self._read(itertools.chain(head[header.last_line :], lines), header.last_line)
        self._rows = self._without_summary(rows)
        self._take_units_row()

    def __iter__(self) -> Iterator[NumberedCells]:
        """The rows not yet read, each as wide as the header."""
        return self._rows

    def peek(self, count: int) -> list[NumberedCells]:
        rows = list(itertools.islice(self._rows, count))
        self._rows = itertools.chain(rows, self._rows)
        return rows

    def warnings(self) -> Iterator[str]:
        """About the rows read so far."""
        if self._short_lines:
            yield f"{self.path}: short rows were read as ending in blanks: {describe_lines(self._short_lines)}."
        if self._summary_lines:
            yield f"{self.path}: closing totals were left out: {describe_lines(self._summary_lines)}."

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
            units = [squashed(cell) for cell in cells]
            if any(map(is_unit, units)) and not any(map(is_number, cells)):
                self.headers = [
                    f"{header} {cell.strip()}" if is_unit(unit) and unit not in words(header) else header
                    for header, cell, unit in zip(self.headers, cells, units)
                ]
                self._repeats.append(units)
                next(self._rows)

    def _read(self, lines: Iterable[str], lines_before: int) -> Iterator[NumberedCells]:
        width = len(self.headers)
        # Comments are emptied rather than dropped, to keep the count, and before a quote in one can open a cell.
        reader = split_cells(("" if COMMENT.match(text) else text for text in lines), self.delimiter)
        next_line = lines_before + 1
        try:
            for cells in reader:
                line, next_line = next_line, lines_before + reader.line_num + 1
                if not self._is_filler(cells):
                    yield line, cells if len(cells) == width else self._to_width(line, cells)
        except csv.Error as error:
            remedy = "Check the quotation marks there, and that the file is CSV text."
            raise line_error(self.path, next_line, f"the row cannot be split into cells ({error}).", remedy) from error

    def _without_summary(self, rows: Iterator[NumberedCells]) -> Iterator[NumberedCells]:
        """Drops closing rows like Total or Average. A label that comes twice is a column's value, so its rows stay."""
        labels = set(_SUMMARY_LABELS)
        held: list[NumberedCells] = []
        for row in rows:
            label = row[1][0].strip(" :").casefold()
            if label in labels:
                labels.remove(label)
                held.append(row)
                continue
            if held:
                yield from held
                held.clear()
            yield row
        self._summary_lines = [line for line, _ in held]

    def _is_filler(self, cells: list[str]) -> bool:
        """A blank row, a ruled line, or the header again, as in files that were joined."""
        # A shortcut for nearly every row.
        if any(map(_STARTS_WITH_NUMBER.match, cells)):
            return False
        return not "".join(cells).strip(_RULE_CHARACTERS) or [squashed(cell) for cell in cells] in self._repeats

    def _to_width(self, line: int, cells: list[str]) -> list[str]:
        width = len(self.headers)
        problem = f"the row has {len(cells)} cells, and the header on line {self.header_line} has {width}."
        if any(cell.strip() for cell in cells[width:]):
            commas = "If numbers have commas in them, quote them or separate the cells with semicolons."
            raise line_error(self.path, line, problem, commas if self.delimiter == "," else "Name every column.")
        if any(self.headers[len(cells) :]):
            if self.delimiter == SPACES:
                raise line_error(self.path, line, problem, "Spaces cannot show which is blank: write - in its place.")
            self._short_lines.append(line)
        return (cells + [""] * width)[:width]
