"""Power from a log that another program writes while the sweep runs."""

from __future__ import annotations

import functools
import os
import statistics
from pathlib import Path
from typing import Mapping, Sequence

from governor.base.errors import InputError
from governor.calibrate.measure import Measurement
from governor.calibrate.power import STALE_INTERVALS, Window
from governor.importers.meter import read_power_log
from governor.importers.power_log import PowerLog, describe_span
from governor.model.profile import Point

# That of tegrastats and of most bench meters.
_USUAL_INTERVAL_S = 1.0
_LONGEST_INTERVAL_S = 10.0


class ExternalMeter:
    def __init__(self, path: Path, columns: Mapping[str, str], decimal: str | None, offset_s: float) -> None:
        """Reads what is there already, so that a wrong file fails before the sweep and not after it."""
        self.path = path
        self._read_log = functools.partial(read_power_log, path, columns=columns, decimal=decimal, offset_s=offset_s)
        self.started = os.path.exists(path) and os.path.getsize(path) > 0
        self.interval_s = _interval_s(self._read()) if self.started else _USUAL_INTERVAL_S

    def attach(self, measurements: Sequence[Measurement]) -> tuple[list[Point], list[str]]:
        """The points with the log's power, and warnings about the log."""
        log = self._read()
        stale_s = STALE_INTERVALS * _interval_s(log)
        points = [_with_power(measurement, log, stale_s) for measurement in measurements]
        if not any(point.power_w for point in points):
            raise InputError(
                f"{self.path} covers {log.describe_span()}, and has no reading within a point of the sweep, "
                f"{describe_span(measurements[0].busy[0][0], measurements[-1].busy[-1][1])}.",
                "If the two clocks differ, give the seconds to add to the log's times with --power-offset.",
            )
        return points, log.warnings

    def _read(self) -> PowerLog:
        log = self._read_log()
        log.mean_power([])  # refuses a log that has no times
        return log


def _interval_s(log: PowerLog) -> float:
    steps_s = [later - earlier for earlier, later in zip(log.times_s, log.times_s[1:]) if later > earlier]
    interval_s = statistics.median(steps_s) if steps_s else _USUAL_INTERVAL_S
    if interval_s > _LONGEST_INTERVAL_S:
        raise InputError(
            f"{log.path} has a reading only every {interval_s:g} s.",
            f"Have the meter log at least every {_LONGEST_INTERVAL_S:g} s.",
        )
    return interval_s


def _with_power(measurement: Measurement, log: PowerLog, stale_s: float) -> Point:
    def fresh(windows: Sequence[Window]) -> list[Window]:
        return [(start_s + stale_s, end_s) for start_s, end_s in windows if start_s + stale_s < end_s]

    busy, idle = log.mean_power(fresh(measurement.busy)), log.mean_power(fresh(measurement.idle))
    point = busy.onto(measurement.point) if busy else measurement.point
    return point.model_copy(update={"idle_power_w": idle and idle.power_w})
