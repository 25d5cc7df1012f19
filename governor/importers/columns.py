"""Which column of a table holds which field, and reading its cells in the field's unit."""

from __future__ import annotations

import math
import shlex
from pathlib import Path
from typing import Iterator, Mapping, Sequence

from governor.base.errors import InputError
from governor.importers.fields import INSTANT, KNOWN_UNITS, RATE, Field, squashed
from governor.importers.instants import is_date, parse_instant_s
from governor.importers.lines import line_error, quoted
from governor.importers.numerals import CellError, Numerals
from governor.importers.table import Table

_BLANKS = frozenset({"", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "na", "n/a", "#n/a", "none", "null"})
_DECIMAL_MARK_WITHIN_ROWS = 2000
# Drops the error of a conversion in binary, so that 0.6656 GHz and 665.6 MHz are the same number.
_CONVERTED_DECIMALS = 9


class Column:
    def __init__(self, table: Table, numerals: Numerals, field: Field, index: int, unit: str | None, flag: str) -> None:
        self.field = field
        self.index = index
        self.header = table.headers[index]
        self.unit = unit or field.split_unit(self.header)[0] or KNOWN_UNITS.get(squashed(self.header))
        self._table = table
        self._numerals = numerals
        self._flag = flag

    def read(self, cell: str, line: int) -> float | None:
        """The value in the field's unit, or None for a blank."""
        try:
            return self._value(cell, line)
        except CellError as error:
            raise self.error(cell, line, error.problem, error.remedy) from None

    def read_measured(self, cell: str, line: int) -> float | None:
        """Like `read`, but the value must be one that a board can give."""
        value = self.read(cell, line)
        quantity = self.field.quantity
        if value is None or quantity.lowest <= value < quantity.highest:
            return value
        if value <= 0:
            raise self.error(cell, line, "is not above zero.", "Correct it, or leave it blank if it was not measured.")
        number = self._numerals.read(cell, line)[0]
        problem = (
            f"would be {value:g} {quantity.unit}, outside the plausible {quantity.lowest:,.10g} to "
            f"{quantity.highest:,.10g} {quantity.unit}."
        )
        raise self.error(cell, line, problem, "Correct the cell. " + self._unit_remedy(number))

    def error(self, cell: str, line: int, problem: str, remedy: str) -> InputError:
        return line_error(self._table.path, line, f"{quoted(cell)} under {quoted(self.header)} {problem}", remedy)

    def _value(self, cell: str, line: int) -> float | None:
        quantity = self.field.quantity
        if cell.strip().casefold() in _BLANKS:
            return None
        if quantity is INSTANT and ":" in cell:
            return parse_instant_s(cell)
        number, suffix = self._numerals.read(cell, line)
        if not math.isfinite(number):
            raise CellError("is not a number.")
        unit = quantity.symbol(squashed(suffix)) if suffix else self.unit or self._infer_unit(number)
        if unit is None:
            raise CellError(f"is not in a unit of {self.field.name}.", f"Use {', '.join(quantity.scales)}.")
        scale = quantity.scales[unit]
        return number if scale == 1 else round(number * scale, _CONVERTED_DECIMALS)

    def _infer_unit(self, number: float) -> str:
        """The unit of a column that states none, if only one is possible."""
        quantity = self.field.quantity
        if number <= 0 and quantity is not INSTANT:
            return quantity.unit
        units = quantity.plausible_units(number) if quantity is RATE else []
        if quantity is INSTANT:
            units = [unit for unit, scale in quantity.scales.items() if is_date(number * scale)]
        if not units:
            raise CellError("has no unit.", self._unit_remedy(number))
        self.unit = units[0]
        return self.unit

    def _unit_remedy(self, number: float) -> str:
        units = self.field.quantity.plausible_units(number)
        choices = [mapping_hint(self._flag, self.field, f"{self.header}:{unit}") for unit in units[:2]]
        advice = [f"If the whole column is in another unit, add {' or '.join(choices)}."] if choices else []
        if self.unit is None and choices:
            advice = [f"Put the unit in the header, or add {' or '.join(choices)}."]
        if self.field.name == "power" or not choices:
            advice.append(f"To ignore the column, add {mapping_hint(self._flag, self.field, '')}.")
        return " ".join(advice)


def mapping_hint(flag: str, field: Field, header: str) -> str:
    """The option to type, ready for a shell."""
    return f"{flag} {shlex.quote(f'{field.name}={header}' if header.isprintable() else f'{field.name}=HEADER')}"


def where_hint(header: str, value: str) -> str:
    pair = f"{header}={value}"
    return f"--where {shlex.quote(pair) if pair.isprintable() else 'HEADER=VALUE'}"


class Layout:
    """A table with a column for each field that it holds.

    `mappings` gives a field's column as HEADER or HEADER:UNIT, or as an empty string to ignore the field.
    `flag` is the option that users give them with.
    """

    def __init__(
        self,
        path: Path,
        lines: Iterator[str],
        fields: Sequence[Field],
        mappings: Mapping[str, str],
        flag: str,
        decimal: str | None,
    ) -> None:
        named = {squashed(text) for mapping in mappings.values() for text in (mapping, mapping.rpartition(":")[0])}
        self.table = Table(
            path, lines, lambda cell: squashed(cell) in named - {""} or any(field.match(cell) for field in fields)
        )
        self._flag = flag
        self.named = frozenset(mappings)  # the fields whose columns the user chose
        self._numerals = Numerals(self.table.delimiter, decimal)
        # So that a column which is only glanced at cannot settle the decimal mark for the others.
        self._spare_numerals = Numerals(self.table.delimiter, decimal)
        self.columns: dict[str, Column] = {}
        for field in fields:
            if mappings.get(field.name):
                self._map(field, mappings[field.name])
        for field in fields:
            if field.name not in mappings:
                self._recognise(field)
        self.columns = {field.name: self.columns[field.name] for field in fields if field.name in self.columns}
        rows = self.table.peek(_DECIMAL_MARK_WITHIN_ROWS)
        self._numerals.learn((line, cells[column.index]) for line, cells in rows for column in self.columns.values())

    def require(self, field: Field) -> Column:
        if field.name not in self.columns:
            raise self.table.header_error(
                f"no column is recognised as the {field.name}. The columns are {self.table.listing()}.",
                f"Name it with {self._flag} {field.name}=HEADER:UNIT.",
            )
        return self.columns[field.name]

    def look_for(self, field: Field) -> Column | None:
        """The field's column, even if the field was not asked for."""
        found = [index for index, header in self.unused().items() if field.match(header)]
        spare = Column(self.table, self._spare_numerals, field, found[0], None, self._flag) if len(found) == 1 else None
        return self.columns.get(field.name, spare)

    def number(self, cell: str) -> float:
        """A cell of an unused column. Raises CellError."""
        return self._spare_numerals.read(cell, 0)[0]

    def unused(self) -> dict[int, str]:
        used = {column.index for column in self.columns.values()}
        return {index: header for index, header in enumerate(self.table.headers) if index not in used}

    def _map(self, field: Field, mapping: str) -> None:
        header, colon, spelling = mapping.rpartition(":")
        if not colon or mapping in self.table.headers:
            header, spelling = mapping, ""
        unit = field.quantity.symbol(squashed(spelling))
        if spelling and not unit:
            units = ", ".join(field.quantity.scales)
            raise InputError(f"{quoted(spelling)} is not a unit of {field.name}.", f"In {self._flag}, use {units}.")
        index = self.table.index(header, self._flag)
        if index not in self.unused():
            raise InputError(f"{quoted(header)} is given for two fields.", f"Correct {self._flag}.")
        self._add(field, index, unit)

    def _recognise(self, field: Field) -> None:
        matches = {index: match for index, header in self.unused().items() for match in [field.match(header)] if match}
        best = [index for index, match in matches.items() if match == max(matches.values())]
        if len(best) > 1:
            first, second = (self.table.headers[index] for index in best[:2])
            choose = f"Choose one, like {mapping_hint(self._flag, field, first)}."
            raise self.table.header_error(
                f"both {quoted(first)} and {quoted(second)} could be the {field.name}.",
                "Rename one of them." if first == second else choose,
            )
        if best:
            self._add(field, best[0], None)

    def _add(self, field: Field, index: int, unit: str | None) -> None:
        self.columns[field.name] = Column(self.table, self._numerals, field, index, unit, self._flag)


def check_mappings(mappings: Mapping[str, str], fields: Sequence[Field], flag: str) -> None:
    names = [field.name for field in fields]
    for name, header in mappings.items():
        if name in names:
            continue
        remedy = f"Write {flag} FIELD=HEADER[:UNIT], where FIELD is one of {', '.join(names)}."
        for field in fields:
            unit = field.split_unit(name)[0]
            if field.match(name):
                remedy = f"Write {mapping_hint(flag, field, f'{header}:{unit}' if unit and header else header)}."
        raise InputError(f"{quoted(name)} is not a field.", remedy)
