"""Power from a log that another program writes while the sweep runs."""

from __future__ import annotations

import bisect
import functools
import os
import statistics
from pathlib import Path
from typing import Mapping, Sequence

from governor.base.errors import InputError
from governor.calibrate import power_windows
from governor.calibrate.measure import Measurement
from governor.calibrate.rig import PowerSample
from governor.calibrate.sensor_lag import is_usable, waited_out
from governor.fitting.readings import fit_lag
from governor.importers.meter import read_power_log
from governor.importers.power_log import PowerLog, describe_span
from governor.model.lag import Lag

# That of tegrastats and of most bench meters.
_USUAL_INTERVAL_S = 1.0
_LONGEST_INTERVAL_S = 10.0
_POINTS_FOR_LAG = 30


class ExternalMeter:
    def __init__(self, path: Path, columns: Mapping[str, str], decimal: str | None, offset_s: float) -> None:
        """Reads what is there already, so that a wrong file fails before the sweep and not after it."""
        self.path = path
        self._read_log = functools.partial(read_power_log, path, columns=columns, decimal=decimal, offset_s=offset_s)
        self.started = os.path.exists(path) and os.path.getsize(path) > 0
        self.interval_s = _interval_s(self._read()) if self.started else _USUAL_INTERVAL_S

    def attach(self, measurements: Sequence[Measurement]) -> tuple[list[Measurement], list[str]]:
        """The measurements with the log's power, and warnings about the log. The sweep's own steps show its lag."""
        log = self._read()
        interval_s, warnings = _interval_s(log), list(log.warnings)
        first = measurements[:_POINTS_FOR_LAG]
        found = fit_lag([power_windows.trace_of(_samples(log, each), each.busy, each.idle) for each in first])
        lag = found.lag if found and is_usable(found) else waited_out(interval_s)
        if not lag.measured:
            warnings.append(f"{self.path} shows no lag clearly; its readings count from {lag.settling_s:.1f} s on.")
        attached = [_with_power(measurement, log, lag) for measurement in measurements]
        if not any(measurement.point.power_w for measurement in attached):
            raise InputError(
                f"{self.path} covers {log.describe_span()}, and has no reading within a point of the sweep, "
                f"{describe_span(measurements[0].busy[0][0], measurements[-1].busy[-1][1])}.",
                "If the two clocks differ, give the seconds to add to the log's times with --power-offset.",
            )
        return attached, warnings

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


def _samples(log: PowerLog, measurement: Measurement) -> list[PowerSample]:
    spans = power_windows.merged([*measurement.busy, *measurement.idle])
    inside = slice(bisect.bisect_left(log.times_s, spans[0][0]), bisect.bisect_right(log.times_s, spans[-1][1]))
    return list(map(PowerSample, log.times_s[inside], log.powers_w[inside]))


def _with_power(measurement: Measurement, log: PowerLog, lag: Lag) -> Measurement:
    point = power_windows.with_power(
        measurement.point, _samples(log, measurement), measurement.busy, measurement.idle, lag
    )
    return measurement.model_copy(update={"point": point, "lag": lag})
