"""Numbers as locales and spreadsheets write them."""

from __future__ import annotations

import re
import unicodedata
from typing import Iterable

MARKS = {"point": ".", "comma": ","}

_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = re.compile(r"([-+]?)([\d.,][\d.,' ]*?)(e[-+]?\d+)? ?([^\W\d]*)", re.IGNORECASE)
_PLAIN = str.maketrans({"\N{MINUS SIGN}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'", "\u200b": None, "\ufeff": None})
# By decimal mark. Groups have three digits, or two in India.
_DIGITS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})(?:[{mark}](\d*))?")
    for mark, other in _OTHER_MARK.items()
}


class CellError(Exception):
    """A cell that cannot be used. The table adds the file, line and column."""

    def __init__(
        self, problem: str, remedy: str = "Correct the cell, or start the line with # to leave it out."
    ) -> None:
        super().__init__(problem, remedy)
        self.problem = problem
        self.remedy = remedy


def _readings(cell: str) -> tuple[dict[str, float], str]:
    """The cell's value under each decimal mark that makes sense of it, and the word after the number."""
    # Spreadsheets keep a number as text with a leading apostrophe, or as ="1".
    match = _NUMBER.fullmatch(unicodedata.normalize("NFKC", cell).translate(_PLAIN).strip().lstrip("'=").strip('"'))
    if not match:
        return {}, ""
    sign, digits, exponent, suffix = match.groups("")
    values = {}
    for mark, pattern in _DIGITS.items():
        parts = pattern.fullmatch(digits)
        if parts and (parts[1] or parts[2]):
            whole = re.sub(r"\D", "", parts[1])
            if not exponent or whole == parts[1]:
                values[mark] = float(f"{sign}{whole}.{parts[2] or 0}{exponent}")
    return values, suffix


def is_number(cell: str) -> bool:
    return bool(_readings(cell)[0])


def same_number(first: str, second: str) -> bool:
    """Whether two cells that differ as text, like 1 and 1.0, hold one number."""
    (ours, our_suffix), (theirs, their_suffix) = _readings(first), _readings(second)
    if not ours or not theirs or our_suffix != their_suffix:
        return False
    return ours.get(".", ours.get(",")) == theirs.get(".", theirs.get(","))


class Numerals:
    """Reads one file's numbers. 1.234 and 1,234 mean what the file's other numbers show its decimal mark to be."""

    def __init__(self, delimiter: str, decimal: str | None) -> None:
        self._mark = MARKS[decimal] if decimal else None
        self._reason = "--decimal asks for"
        # Semicolons separate cells in the locales where the comma is taken.
        self._usual_mark = "," if delimiter == ";" else "."

    def learn(self, cells: Iterable[tuple[int, str]]) -> None:
        """Look through (line, cell) pairs for one that shows the mark."""
        for line, cell in cells:
            if self._mark:
                return
            values, _ = ({}, "") if cell.isdigit() else _readings(cell)
            if len(values) == 1:
                self._settle(next(iter(values)), line)

    def read(self, cell: str, line: int) -> tuple[float, str]:
        """The number, and the word after it."""
        # A shortcut for plain cells. It lets NaN through.
        if cell.isdigit() or (self._mark and _OTHER_MARK[self._mark] not in cell):
            try:
                return float(cell.replace(",", ".")), ""
            except ValueError:
                pass
        values, suffix = _readings(cell)
        if not values:
            raise CellError("is not a number.")
        if self._mark is None:
            if values.get(".") == values.get(","):
                return values["."], suffix
            if len(values) > 1 and self._usual_mark not in cell:
                raise CellError(
                    f"could be {values['.']:g} or {values[',']:g}, and no other number shows which.",
                    "Add --decimal point or --decimal comma.",
                )
            self._settle(self._usual_mark if len(values) > 1 else next(iter(values)), line)
        if self._mark not in values:
            theirs, ours = ("comma", "point") if self._mark == "." else ("point", "comma")
            raise CellError(
                f"has a decimal {theirs}, but {self._reason} a decimal {ours}.",
                "Use one decimal mark in the whole file.",
            )
        return values[self._mark], suffix

    def _settle(self, mark: str, line: int) -> None:
        self._mark = mark
        self._reason = f"line {line} has"
