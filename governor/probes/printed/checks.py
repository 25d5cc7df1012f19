"""The wall clock's two checks of a reading: its times fit between the arrivals, and they grow as the clocks fall."""

from __future__ import annotations

import math
import re

from governor.probes.printed.pace import Pace
from governor.probes.printed.reading import Reading
from governor.probes.printed.words import UNITS_MS, Role

RATE = "is a rate"
TOO_LONG = "is longer than the time between its lines"
A_SHARE = "is only a share of the time that the frame takes"
SEVERAL_FRAMES = "is the time of several frames"
_UNCONFIRMED = "has no unit, and the wall clock does not show it to be a time"

# What the delay of lines on a busy board can add to a share.
_FITS = 1.1
_FILLS = 0.8
# Frames in a pipeline at once. One that was read correctly so far may be queueing, which must not silence it.
_MOST_IN_FLIGHT = 16
_MOST_QUEUED = 500
_STEADY = 0.25
_SMALL_COUNT = 8
_SHORTEST_MS = 0.5
_TIGHT = 0.85
_SURE_DEVIATIONS = 3.0
_CAMERA_RATES = (10, 15, 24, 25, 30, 60)
_TIME_NAME = re.compile(r"laten|time|took|elapsed|duration")


def unit_ms(reading: Reading, pace: Pace, slow: Pace | None) -> float | None:
    """The unit of a number that was printed without one."""
    key = reading.key
    if reading.is_mean:
        # No one knows of how many, so its unit must be the only one that the program had the time for.
        plausible = [ms for ms in UNITS_MS.values() if pace.value * ms > _SHORTEST_MS and pace.share * ms <= _FITS]
        return plausible[0] if len(plausible) == 1 and slow and slow.value > 1.25 * pace.value else None
    named = key.chosen or (bool(_TIME_NAME.search(key.label)) and key.kind.role is not Role.UNNAMED)
    for scale_ms in UNITS_MS.values():
        filled = (named or key.alone or key.kind.role is not Role.UNNAMED) and _fills(pace, scale_ms)
        if filled or _tracks(pace, scale_ms) or (slow and _grows_in_step(pace, slow, scale_ms)):
            return scale_ms
    # The program waits between frames, so the clock only gives a bound. Units are too far apart for two to be likely.
    steady = pace.mismatch < _STEADY and min(pace.values) > 0
    if named and steady:
        for scale_ms, least_share in ((1e3, 0.0), (1.0, 0.0), (1e-3, 0.05), (1e-6, 0.01)):
            if pace.value * scale_ms >= 1 and least_share < pace.share * scale_ms <= _FITS:
                return scale_ms
    if key.chosen:
        return 1.0
    # A score is below 1. A count is a whole number, which is small or never changes.
    wavers = pace.value >= _SMALL_COUNT and len(set(pace.values)) > 1 and pace.mismatch < 0.1
    borne_out = slow is not None and (slow.value > 1.25 * pace.value or pace.share > 0.4)
    measured = pace.step < 1 or wavers or borne_out or pace.loose
    may_be_rate = _FITS * pace.value * pace.period_ms > 1000 and pace.agreement < 0
    fits = pace.value >= 1 and pace.share <= _FITS
    return 1.0 if key.alone and steady and measured and fits and not may_be_rate else None


def objection(reading: Reading, pace: Pace, slow: Pace | None = None, trusted: bool = False) -> str | None:
    """Why this is not the latency, if it is not. `slow` is the pace at lower clocks; `trusted` that it is in use."""
    key, scale_ms = reading.key, reading.scale_ms
    share = pace.share * scale_ms
    if is_rate(reading, pace, surely=trusted or (slow is not None and slow.value > 1.25 * pace.value)):
        return RATE
    if not trusted and max(pace.changes, slow.changes if slow else 0) >= 4:
        return "only ever rises or only ever falls, as a counter or a running mean does"
    if any(each.share * scale_ms > _most_share(reading, each, trusted) for each in (pace, slow) if each):
        return TOO_LONG
    if trusted:
        return None
    # Stages that never vary may not be measured at all, and a busy board's delays must not make room for them.
    if pace.padded and pace.tightest * scale_ms > _most_share(reading, pace, trusted):
        return TOO_LONG
    if reading.must_fill and not (_fills(pace, scale_ms) or (key.kind.unit and slow and _fills(slow, scale_ms))):
        return "is not shown to be part of the frame"
    if reading.must_track and not _tracks(pace, scale_ms):
        return "is not named as an inference's time"
    if pace.step * scale_ms > max(1.0, pace.value * scale_ms / 10) and not key.chosen:
        return "has too few digits"
    if not key.chosen and any(_is_a_share(each, scale_ms) for each in (pace, slow) if each):
        return A_SHARE
    whole = share > 0.55 or _tracks(pace, scale_ms) or (slow is not None and slow.share * scale_ms > 0.55)
    if key.per_item and not whole and not pace.loose:
        return "is for one image, of a batch whose size is not given"
    if _is_the_cameras(reading, pace):
        return "is the time from one frame to the next"
    return _slowing_objection(reading, pace, slow) if slow else None


def is_rate(reading: Reading, pace: Pace, surely: bool = False) -> bool:
    """By the clock. A rate rises when lines come sooner. It is also 1000 over the period, but so is 31.6 ms."""
    if reading.key.kind.unit or pace.loose or not pace.value:
        return False
    deviations = pace.agreement * math.sqrt(pace.pairs)
    inverse_share = 1000 / pace.value / pace.period_ms
    if inverse_share <= _FITS and (deviations < -_SURE_DEVIATIONS or (pace.agreement < -_TIGHT and pace.pairs > 4)):
        return True
    return not surely and _FILLS <= inverse_share <= _FITS and deviations < _SURE_DEVIATIONS


def no_unit_objection(reading: Reading, pace: Pace, slow: Pace | None) -> str:
    falls = slow is not None and slow.value < pace.value / 1.5 and slow.period_ms > 1.5 * pace.period_ms
    return RATE if falls or is_rate(reading, pace) else _UNCONFIRMED


def is_proven(reading: Reading, pace: Pace) -> bool:
    """Whether more frames could add nothing."""
    return _fills(pace, reading.scale_ms) and pace.share * reading.scale_ms > 0.9 and reading.key.kind.unit is not None


def is_a_cameras_period(period_ms: float) -> bool:
    return any(abs(period_ms * rate / 1000 - 1) < 0.005 for rate in _CAMERA_RATES)


def _most_share(reading: Reading, pace: Pace, trusted: bool) -> float:
    key = reading.key
    if len(reading.parts) > 1 or reading.fold > 1:
        # The terms may overlap, so a sum has to fit, with less to spare the less it would lose by being refused.
        spare = min(max(pace.lesser / 4, 0.01 if pace.pairs > 2 else 0.05), _FITS - 1)
        return 1.5 if trusted else 1.0 + spare + pace.step * reading.scale_ms / 2 / pace.period_ms
    stated = key.kind.unit is not None and (key.kind.role is Role.MODEL or key.alone or "laten" in key.label)
    if (stated or key.chosen) and not (pace.loose or reading.is_mean or key.multiplied):
        return _MOST_QUEUED if trusted else _MOST_IN_FLIGHT
    return (1.5 if trusted else _FITS) + pace.step * reading.scale_ms / 2 / pace.period_ms


def _fills(pace: Pace, scale_ms: float) -> bool:
    return not pace.loose and _FILLS <= pace.share * scale_ms <= _FITS and pace.mismatch < 0.1


def _tracks(pace: Pace, scale_ms: float) -> bool:
    sure = pace.agreement > 0.6 and pace.agreement * math.sqrt(pace.pairs) > _SURE_DEVIATIONS + 0.5
    return sure and 0.8 < pace.slope_ms / scale_ms < 1.25 and pace.share * scale_ms <= _FITS


def _is_a_share(pace: Pace, scale_ms: float) -> bool:
    """The whole period swells and shrinks with the value, and by more than it."""
    in_proportion = 0.75 < pace.slope_ms * pace.share < 1.3
    return pace.pairs >= 5 and pace.agreement > _TIGHT and pace.slope_ms / scale_ms > 1.25 and in_proportion


def _is_the_cameras(reading: Reading, pace: Pace) -> bool:
    unnamed = reading.key.kind.role is not Role.MODEL and reading.key.label != ""
    return unnamed and is_a_cameras_period(pace.period_ms) and abs(pace.share * reading.scale_ms - 1) < 0.01


def _grows_in_step(pace: Pace, slow: Pace, scale_ms: float) -> bool:
    added_ms, later_ms = (slow.value - pace.value) * scale_ms, slow.period_ms - pace.period_ms
    in_step = _fills(slow, scale_ms) or (later_ms > pace.period_ms / 10 and 0.7 < added_ms / later_ms < 1.3)
    return slow.value > 1.25 * pace.value and in_step and pace.mismatch < _STEADY and pace.share * scale_ms <= _FITS


def _slowing_objection(reading: Reading, pace: Pace, slow: Pace) -> str | None:
    """Where nothing changed, as on a simulated board, there is none."""
    if slow.value < pace.value / 1.5:
        return "falls when the clocks do"
    # A busy board lengthens some gaps, but lower clocks lengthen them all.
    shortest_ms = slow.period_ms * slow.share / slow.tightest if slow.tightest else slow.period_ms
    if shortest_ms > (3.0 if pace.loose else 1.5) * pace.period_ms and not reading.key.chosen:
        lost_share = not pace.loose and slow.share < pace.share / 2 and _fills(pace, reading.scale_ms)
        if slow.value < 1.1 * pace.value or lost_share:
            return "does not grow with the time between its lines when the clocks fall"
    return None
