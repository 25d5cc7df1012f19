"""A table of latency, and perhaps power, at several clocks."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Iterator, Mapping

from governor.base.errors import InputError
from governor.importers.collector import Collector, ImportedSweep
from governor.importers.columns import Layout, check_mappings, mapping_hint
from governor.importers.fields import (
    BUSY,
    CLOCKS,
    END,
    IDLE_POWER,
    LATENCY,
    POWER,
    RATE_WORDS,
    START,
    WATTS,
    words,
)
from governor.importers.lines import quoted, read_lines
from governor.importers.numerals import same_number
from governor.importers.table import NumberedCells, Table
from governor.importers.tegrastats import is_tegrastats
from governor.model.clocks import Steps
from governor.model.profile import Point

_FLAG = "--column"
_RATE_WORD = re.compile(f"[kmg]?hz|.*({RATE_WORDS})")


def read_sweep(
    path: Path,
    *,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    period_ms: float | None = None,
) -> list[Point]:
    return import_sweep(path, columns=columns, where=where, period_ms=period_ms).points


def import_sweep(
    path: Path,
    *,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    period_ms: float | None = None,
    decimal: str | None = None,
    board_steps: Steps | None = None,
    for_power_log: bool = False,
) -> ImportedSweep:
    """`columns` is as for Layout, and `where` keeps the rows that have the given value under each header.

    Rates that are `board_steps` rounded to whole MHz become those steps.
    With `for_power_log`, the table's times are read instead of its power.
    """
    mappings = columns or {}
    check_mappings(mappings, (*CLOCKS, LATENCY, POWER, IDLE_POWER, BUSY, START, END), _FLAG)
    fields = (*CLOCKS, LATENCY, BUSY, *((START, END) if for_power_log else (POWER, IDLE_POWER)))
    layout = Layout(path, read_lines(path), fields, mappings, _FLAG, decimal)
    if is_tegrastats(layout.table.headers[0]):
        raise InputError(
            f"{path} is a tegrastats log, which has no latencies.", "Give a sweep, and this as --power-log."
        )
    collector = Collector(layout, period_ms, board_steps)
    _require_clocks(layout, mappings)
    for line, cells in _matching(layout.table, where or {}):
        collector.add(line, cells)
    sweep = collector.finish()
    if not for_power_log and POWER.name not in {**mappings, **layout.columns}:
        sweep.warnings.extend(_unread_power(layout))
    return sweep


def _require_clocks(layout: Layout, mappings: Mapping[str, str]) -> None:
    """A clock that went unrecognised would turn its rates into repeated samples of one point."""
    missing = [clock for clock in CLOCKS if clock.name not in layout.columns]
    unstated = [clock for clock in missing if clock.name not in mappings]
    for header in layout.unused().values():
        if unstated and any(map(_RATE_WORD.fullmatch, words(header))):
            raise layout.table.header_error(
                f"{quoted(header)} looks like a clock, and no column is recognised as the {unstated[0].name} clock.",
                f"Add {mapping_hint(_FLAG, unstated[0], header)} if it is that clock, "
                f"or {mapping_hint(_FLAG, unstated[0], '')} if that clock was not recorded.",
            )
    if len(missing) == len(CLOCKS):
        layout.require(missing[0])


def _unread_power(layout: Layout) -> Iterator[str]:
    for header in layout.unused().values():
        if any(word == "power" or WATTS.symbol(word) for word in words(header)):
            yield f"{quoted(header)} was not read. If it is the total power, add {mapping_hint(_FLAG, POWER, header)}."
            return


def _matching(table: Table, where: Mapping[str, str]) -> Iterator[NumberedCells]:
    rows = iter(table)
    for header, value in where.items():
        rows = _with_value(table, rows, table.index(header, "--where"), value)
    return rows


def _with_value(table: Table, rows: Iterator[NumberedCells], index: int, value: str) -> Iterator[NumberedCells]:
    verdicts: dict[str, bool] = {}
    for row in rows:
        cell = row[1][index]
        if cell not in verdicts:
            verdicts[cell] = cell.strip().casefold() == value.strip().casefold() or same_number(cell, value)
        if verdicts[cell]:
            yield row
    if verdicts and not any(verdicts.values()):
        seen = ", ".join(map(quoted, list(verdicts)[:8])) + (", ..." if len(verdicts) > 8 else "")
        problem = f"{table.path}: no row that is left has {quoted(value)} under {quoted(table.headers[index])}."
        raise InputError(f"{problem} The values are {seen}.", "Correct --where.")
