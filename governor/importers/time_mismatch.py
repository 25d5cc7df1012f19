"""Why a power log has no reading within a sweep's times."""

from __future__ import annotations

from typing import Sequence

from governor.base.errors import InputError
from governor.importers.instants import is_date
from governor.importers.power_log import PowerLog, describe_span

_UNIT_FACTORS = (1e3, 1e-3, 1e6, 1e-6, 1e9, 1e-9)
_HOUR_S = 3600
_ZONES = 26


def time_mismatch(log: PowerLog, windows_s: Sequence[tuple[float, float]]) -> InputError:
    start_s, end_s = min(start_s for start_s, _ in windows_s), max(end_s for _, end_s in windows_s)
    first_s, last_s = log.times_s[0], log.times_s[-1]
    problem = (
        f"{log.path} covers {log.describe_span()} and the sweep {describe_span(start_s, end_s)}, "
        "with no reading inside any row's start and end."
    )
    if first_s <= end_s and start_s <= last_s:
        return InputError(problem, "Give each row both a start and an end, further apart than the log's readings.")
    remedy = "If the two clocks differ, give the seconds to add to the log's times with --power-offset."
    hours = round((start_s + end_s - first_s - last_s) / 2 / _HOUR_S)
    if is_date(start_s) != is_date(first_s):
        remedy = f"Only one of them has dates. If they began together, add --power-offset {start_s - first_s:.1f}."
        if any(first_s * factor <= end_s and start_s <= last_s * factor for factor in _UNIT_FACTORS) and first_s > 1e3:
            remedy = (
                "They would match in another unit, so a header states the wrong one. "
                "Give the right one with --power-column time=HEADER:UNIT, or with --column for start and end."
            )
    elif abs(hours) <= _ZONES and first_s + hours * _HOUR_S <= end_s and start_s <= last_s + hours * _HOUR_S:
        remedy = f"They are whole hours apart, as in two time zones. Set TZ, or add --power-offset {hours * _HOUR_S}."
    return InputError(problem, remedy)
