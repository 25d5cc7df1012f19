"""Steps in the order of their power, each faster than the one before."""

from __future__ import annotations

import math
from typing import NamedTuple

from governor.control.clocks.tables import Table
from governor.model.clocks import Clocks, Steps
from governor.model.forms import ASSUMED_POWER, PowerTerms


class Rung(NamedTuple):
    power_w: float  # as predicted; the sensor says what to multiply it by
    clocks: Clocks


def ladder(steps: Steps, table: Table | None) -> list[Rung]:
    """Beyond a profile's range, or without one, all clocks rise together."""
    if table is None:
        return [Rung(_assumed_w(clocks, steps.top), clocks) for clocks in _diagonal(steps)]
    rungs, least_ms = [], math.inf
    for power_w, latency_ms, clocks in sorted(
        (row.power_w, row.latency_ms, row.clocks) for row in map(table.row, table.planner.steps)
    ):
        if latency_ms < least_ms:
            rungs.append(Rung(power_w, clocks))
            least_ms = latency_ms
    lowest, highest = rungs[0], rungs[-1]
    for clocks in _diagonal(steps):
        rung = Rung(table.row(clocks).power_w, clocks)
        below, above = (all(a <= b for a, b in zip(*pair)) for pair in ((clocks, lowest[1]), (highest[1], clocks)))
        if (below and rung.power_w < lowest.power_w) or (above and rung.power_w > highest.power_w):
            rungs.append(rung)
    return sorted(rungs)


def _assumed_w(clocks: Clocks, top: Clocks) -> float:
    memory, gpu, cpu = (rate / highest if highest else 1.0 for rate, highest in zip(clocks, top))
    return float(PowerTerms(**ASSUMED_POWER).at(memory, gpu, cpu, 1.0, 1.0))


def _diagonal(steps: Steps) -> list[Clocks]:
    """From the lowest step to the highest, raising whichever clock is furthest behind."""
    raises = sorted((rate / rates[-1], axis, rate) for axis, rates in enumerate(steps.axes) for rate in rates[1:])
    found = [steps.bottom]
    for _, axis, rate in raises:
        found.append(found[-1]._replace(**{Clocks._fields[axis]: rate}))
    return found
