"""Reading a power log: the output of tegrastats, or an external meter's table of time and power."""

from __future__ import annotations

import itertools
import re
import sys
from array import array
from pathlib import Path
from typing import Iterator, Mapping

from governor.importers.columns import Column, Layout, check_mappings
from governor.importers.fields import CURRENT, DATE, POWER, TIME, VOLTAGE, WATTS
from governor.importers.lines import describe_lines, line_error, read_lines
from governor.importers.meter_extras import gpu_load_index, require_one_rail, states_of
from governor.importers.power_log import PowerLog
from governor.importers.tegrastats import is_tegrastats, read_tegrastats

_FLAG = "--power-column"
_FIELDS = (TIME, DATE, POWER, VOLTAGE, CURRENT)
_TIME_OF_DAY = re.compile(r"\s*\d\d?:")
_RECOGNISED_WITHIN_LINES = 200
_HIGHEST_DIRECT_V = 90
# More than a clock's correction or a logger's reordering: the meter was restarted, or midnight passed.
_LONGEST_STEP_BACK_S = 1.0


def read_power_log(
    path: Path, *, columns: Mapping[str, str] | None = None, decimal: str | None = None, offset_s: float = 0.0
) -> PowerLog:
    """Dates become Unix time and plain numbers stay as they are; `offset_s` is then added to every time."""
    check_mappings(columns or {}, _FIELDS, _FLAG)
    rest = read_lines(path)
    head = list(itertools.islice(rest, _RECOGNISED_WITHIN_LINES))
    lines = itertools.chain(head, rest)
    if any(map(is_tegrastats, head)):
        log = read_tegrastats(path, lines)
    else:
        log = _read_meter(Layout(path, lines, _FIELDS, columns or {}, _FLAG, decimal))
    log.times_s = array("d", (time_s + offset_s for time_s in log.times_s))
    return log


def _read_meter(layout: Layout) -> PowerLog:
    log = PowerLog(layout.table.path, "meter")
    date = layout.columns.get(DATE.name)
    time = layout.columns.get(TIME.name) or date or layout.require(TIME)
    factors = _power_factors(layout)
    require_one_rail(layout, factors[-1])
    lines, skipped, loads, load_index = array("q"), [], [], gpu_load_index(layout)
    for line, cells in layout.table:
        stamp = cells[time.index]
        if date and _TIME_OF_DAY.match(stamp):
            stamp = f"{cells[date.index].strip()} {stamp.strip()}"
        time_s, power_w = time.read_measured(stamp, line), 1.0
        for column in factors:
            power_w *= column.read(cells[column.index], line) or 0.0
        if power_w >= WATTS.highest:
            raise line_error(log.path, line, f"{power_w:g} W is not a plausible power.", _unit_remedy(factors))
        # A meter also runs while the board is off.
        if time_s is None or power_w < WATTS.lowest:
            skipped.append(line)
            continue
        lines.append(line)
        log.times_s.append(time_s)
        log.powers_w.append(power_w)
        if load_index is not None:
            loads.append(sys.intern(cells[load_index]))
    log.states = states_of(layout, loads)
    if not log.powers_w:
        problem = f"no row below this header has a time and a power of {WATTS.lowest:g} W or more."
        raise layout.table.header_error(problem, "Check the readings and their sign. " + _unit_remedy(factors))
    if skipped:
        log.warnings.append(f"{log.path}: rows with no time or no power were left out: {describe_lines(skipped)}.")
    log.warnings.extend(layout.table.warnings())
    _order_by_time(log, lines)
    return log


def _power_factors(layout: Layout) -> list[Column]:
    """The columns whose product is the power."""
    if POWER.name not in layout.columns and {VOLTAGE.name, CURRENT.name} <= layout.columns.keys():
        voltage = layout.require(VOLTAGE)
        for line, cells in layout.table.peek(_RECOGNISED_WITHIN_LINES):
            if (voltage.read(cells[voltage.index], line) or 0) > _HIGHEST_DIRECT_V:
                problem = "is a mains voltage, at which volts times amperes can be twice the watts."
                remedy = f"Name the meter's active power with {_FLAG} power=HEADER:UNIT, or correct the voltage's unit."
                raise voltage.error(cells[voltage.index], line, problem, remedy)
        return [voltage, layout.require(CURRENT)]
    return [layout.require(POWER)]


def _unit_remedy(factors: list[Column]) -> str:
    return f"If the header's unit is wrong, give the right one with {_FLAG} {factors[-1].field.name}=HEADER:UNIT."


def _order_by_time(log: PowerLog, lines: array[int]) -> None:
    def steps_back() -> Iterator[tuple[float, int]]:
        return ((a - b, line) for a, b, line in zip(log.times_s, log.times_s[1:], lines[1:]) if b < a)

    # Some loggers export the newest row first.
    if all(a >= b for a, b in zip(log.times_s, log.times_s[1:])):
        for values in (log.times_s, log.powers_w, log.states, lines):
            values.reverse()
    for step_s, line in steps_back():
        if step_s > _LONGEST_STEP_BACK_S:
            remedy = "Keep one recording in a file, and add the date if it runs past midnight."
            raise line_error(log.path, line, f"the time goes back by {step_s:g} s.", remedy)
    log.times_s = array("d", itertools.accumulate(log.times_s, max))
