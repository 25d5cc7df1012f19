"""Noticing a part of the frame that a reading leaves out, as when that was printed with no unit or not at all."""

from __future__ import annotations

from statistics import quantiles
from typing import Sequence

from governor.probes.printed.pace import Pace, differences, drops_frames, measure
from governor.probes.printed.reading import Reading, Run, frames_of
from governor.probes.printed.series import Column, alike, columns_of
from governor.probes.printed.words import UNITS_MS, Role

_GROWS = 1.25
_SLIGHT = 0.05
_FITS = 1.03
_ECHO = 1.1
_STEADY = 1.5
_FEWEST_FRAMES = 5
# A count that grows at low clocks, such as a queue's length, starts below this.
_SMALL_COUNT = 4


def left_out(reading: Reading, runs: Sequence[Run], slower: Sequence[Run], pace: Pace, slow: Pace) -> str | None:
    """The objection, if some other number slows with the clocks as work does, and has room in the frame."""
    key = reading.key
    is_whole = key.chosen or key.kind.role in (Role.WHOLE, Role.UNNAMED, Role.MEAN) or "laten" in key.label
    if is_whole or pace.loose or slow.value < _GROWS * pace.value:
        return None
    read = {field.key for run in runs for frame in frames_of(reading, run.lines) for field in frame.fields}
    at_lowest = {column.key: column for column in columns_of(slower)}
    for column in columns_of(runs):
        role, unit, _ = column.key.kind
        # Times that all have units, or all have only names, have already competed for their places.
        if unit:
            competed = key.kind.unit is not None or role is not Role.STAGE
        else:
            competed = key.kind.unit is None and role not in (Role.UNNAMED, Role.OTHER)
        slowed = at_lowest.get(column.key)
        if not slowed or competed or column.key in read or role is Role.MEAN or not _is_like_work(column, slowed):
            continue
        for unit_ms in [1.0] if unit else UNITS_MS.values():
            top, lowest = (each.value * unit_ms / reading.scale_ms for each in (column, slowed))
            share = reading.scale_ms * max(pace.share * (1 + top / pace.value), slow.share * (1 + lowest / slow.value))
            if top > _SLIGHT * pace.value and share <= _FITS and not alike(top, pace.value, _ECHO):
                name = f"`{column.key.label}`" if column.key.label else "another number"
                return f"may leave out {name}, which also slows with the clocks, but cannot be added for want of a unit"
    return None


def untimed_ms(reading: Reading, runs: Sequence[Run], slower: Sequence[Run]) -> float | None:
    """The rest of the time from line to line at the top clocks, if it is notable and slows with them as work does."""
    pace, slow = measure(reading, runs), measure(reading, slower)
    if not (pace and slow) or pace.loose or slow.loose or drops_frames(pace.period_ms, slow.period_ms):
        return None
    top_ms, lowest_ms = (each.period_ms * (1 - each.share) for each in (pace, slow))
    # A busy machine stretches a sleep too, but hardly by half as much again, and not along with the work.
    slows = slow.value > _GROWS * pace.value and lowest_ms > _STEADY * top_ms
    return top_ms if slows and top_ms > _SLIGHT * pace.period_ms else None


def _is_like_work(top: Column, slowed: Column) -> bool:
    """Steady, surely longer at the lowest clocks, and neither a counter nor a small count."""
    if min(len(top.samples), len(slowed.samples)) < _FEWEST_FRAMES or min(differences(top.values)) >= 0:
        return False
    (low, _, high), (slowed_low, _, _) = quantiles(top.values), quantiles(slowed.values)
    return high < _STEADY * low and slowed_low > _GROWS * high and (top.step < 1 or low >= _SMALL_COUNT)
