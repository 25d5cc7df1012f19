"""Measuring one choice of clocks: settle, run, rest, and check that nothing interfered."""

from __future__ import annotations

import time
from typing import Callable, List, NamedTuple, Optional, Sequence

from pydantic import Field

from governor.base.errors import GovernorError
from governor.calibrate import power_windows
from governor.calibrate.baseline import Baseline, notable, resting_gpu_percent
from governor.calibrate.exercise import SETTLE_S, Exercise, work_time_s
from governor.calibrate.load import LoadWatch, is_visible
from governor.calibrate.sensor_lag import SLOWEST_KNOWN, Sensor, measure_sensor
from governor.calibrate.tape import Tape
from governor.calibrate.workloads.base import Workload
from governor.fitting.readings import Window
from governor.model.background import Background
from governor.model.clocks import Clocks
from governor.model.lag import Lag
from governor.model.profile import Point
from governor.model.record import Record

_INFERENCES = 9
_IDLE_ERROR = 0.01
_MOST_RESTING_S = 3.5
# Idle power that is read off the start of a sensor's fall multiplies its rounding, which the error does not show.
_LEAST_SETTLINGS = 1.5
# Keeps the points of a full sweep within what --resume reads.
_MOST_LATENCIES = 1000

_RETRY_WAITS_S = (2.0, 5.0, 15.0)
_SENSOR_SILENCE_S = 1.0
_SENSOR_SILENCE_INTERVALS = 6


class Measurement(Record):
    asked: Clocks
    point: Point
    # Unix times, so that a meter's log can be matched afterwards.
    busy: List[Window] = Field(min_length=1)
    idle: List[Window]
    disturbance: Optional[str] = None
    lag: Optional[Lag] = None  # that the point's power allows for
    background: Optional[Background] = None


class _Start(NamedTuple):
    clocks: Clocks  # as read back
    settled_s: float
    load: LoadWatch | None


class Measurer:
    def __init__(
        self,
        tape: Tape,
        workload: Workload,
        warn: Callable[[str], None],
        keep_disturbed: bool = False,
        meter_interval_s: float | None = None,
        kept: Sequence[Measurement] = (),
    ) -> None:
        """With `meter_interval_s` the board's sensor is ignored, and the windows suit that meter."""
        self._tape = tape
        self._workload = workload
        self._warn = warn
        self._keep_disturbed = keep_disturbed
        self.memory_notes: list[str] = []  # of each device that has taken memory steps away
        self.baseline = next((Baseline(each.point.clocks, each.background) for each in kept if each.background), None)
        info = tape.rig.info
        self._uses_sensor = info.power_source is not None and meter_interval_s is None
        self._sensor: Sensor | None = None
        if meter_interval_s:
            # Its lag is known only once its log is read, and it may be tegrastats on the slowest sensor.
            self._sensor = Sensor(SLOWEST_KNOWN.model_copy(update={"window_s": meter_interval_s}), meter_interval_s)

    def measure(self, clocks: Clocks, may_slow: bool = True) -> Measurement:
        """Tries again while something interferes, and then fails.

        The first call measures the sensor too, at other clocks than the top ones only if it `may_slow` the workload.
        """
        self._watch_devices()
        if self._uses_sensor and self._sensor is None:
            self._sensor = measure_sensor(self._tape, self._workload, may_slow)
            if not self._sensor.lag.measured:
                self._warn(
                    "The power sensor's lag could not be found, as no step in power stood out from its noise. "
                    f"Readings count from {self._sensor.lag.settling_s:.1f} s after each change, which is enough for "
                    "every known Jetson; idle power may be missing, or be that of a GPU that has powered off."
                )
        waits_s = iter(_RETRY_WAITS_S)
        while (measurement := self._attempt(clocks)).disturbance and not self._keep_disturbed:
            # Waiting under the pin would keep a hot board hot, and an application slow.
            self._tape.rig.pin(None)
            wait_s = next(waits_s, None)
            if wait_s is None:
                raise GovernorError(
                    f"Gave up on {clocks} after {len(_RETRY_WAITS_S) + 1} tries: {measurement.disturbance}.",
                    "Remove the cause, or pass --keep-disturbed to accept such points. "
                    "If other programs' load has changed for good, calibrate afresh.",
                )
            self._warn(f"Discarded {clocks}: {measurement.disturbance}. Trying again in {wait_s:g} s.")
            self._tape.record(wait_s)
        if self.baseline is None and measurement.background:
            self.baseline = Baseline(measurement.point.clocks, measurement.background)
            if measurement.background != Background():
                self._warn(f"Other programs use {measurement.background}. The profile will hold beside that load.")
        return measurement

    def _watch_devices(self) -> None:
        note = self._tape.rig.memory_note()
        if note and note not in self.memory_notes:
            self.memory_notes.append(note)
            self._warn(f"The EMC's range is cut short. {note} For the whole saving, calibrate without that device.")

    def _attempt(self, asked: Clocks) -> Measurement:
        tape = self._tape
        lag, interval_s = self._sensor or Sensor(Lag(), 0.0)
        starts: list[_Start] = []

        def start() -> float:
            starts.append(self._start(asked))
            return starts[-1].settled_s

        exercise = Exercise(tape, self._workload, start, _INFERENCES, work_time_s(lag, interval_s))
        actual, settled_s, load = starts[-1]
        if self._sensor:
            exercise.rest(lag, interval_s, lambda rested_s: self._has_rested(exercise, lag, rested_s))
        to_unix_s = time.time() - tape.latest.now_s
        other_cores = load.other_cores() if load else 0.0
        # Whatever is computed or loaded before the next point would crawl at a low CPU rate.
        tape.rig.pin(tape.rig.steps().top)
        self._watch_devices()
        point = Point(
            **actual._asdict(),
            latencies_ms=[float(f"{each.latency_ms:.6g}") for each in exercise.inferences[-_MOST_LATENCIES:]],
            busy_fraction=float(f"{exercise.busy_fraction:.4g}"),
        )
        # Before the look at the GPU, which is no part of the point.
        fault = self._throttling() or self._sensor_fault(settled_s)
        background = notable(other_cores, self._other_gpu_percent(point))
        return Measurement(
            asked=asked,
            point=power_windows.with_power(point, tape.power, exercise.busy, exercise.idle, lag)
            if self._uses_sensor
            else point,
            busy=[(start + to_unix_s, end + to_unix_s) for start, end in exercise.busy],
            idle=[(start + to_unix_s, end + to_unix_s) for start, end in exercise.idle],
            disturbance=fault or self._load_change(background, actual, load),
            background=background,
            lag=lag if self._uses_sensor else None,
        )

    def _start(self, clocks: Clocks) -> _Start:
        for _ in range(2):
            actual = self._tape.rig.pin(clocks)
            settled_s = self._tape.record(SETTLE_S)
            # What was recorded until now belongs to the previous clocks, but a change may have come after the pin.
            changed = bool(self._tape.throttled)
            self._tape.erase()
            if not changed:
                break
        return _Start(actual, settled_s, self._watch_load())

    def _has_rested(self, exercise: Exercise, lag: Lag, rested_s: float) -> bool:
        if not self._uses_sensor or not _LEAST_SETTLINGS * lag.settling_s <= rested_s <= _MOST_RESTING_S:
            return rested_s > _MOST_RESTING_S
        idle = power_windows.levels_of(self._tape.power, exercise.busy, exercise.idle, lag).rest
        return idle is not None and idle.error_w is not None and idle.error_w <= _IDLE_ERROR * idle.power_w

    def _throttling(self) -> str | None:
        names = " and ".join(sorted(self._tape.throttled)).upper()
        causes = "throttled by heat or a power limit, or set by another program"
        if "emc" in self._tape.throttled:
            causes += ", or moved for a camera or display"
        return f"the {names} clock was {causes}" if names else None

    def _sensor_fault(self, since_s: float) -> str | None:
        limit_s = max(_SENSOR_SILENCE_S, _SENSOR_SILENCE_INTERVALS * self._tape.rig.info.power_interval_s)
        silence_s = power_windows.longest_silence_s(self._tape.power, (since_s, self._tape.latest.now_s))
        if self._uses_sensor and silence_s > limit_s:
            return f"the power sensor gave no reading for {silence_s:.1f} s"
        return None

    def _watch_load(self) -> LoadWatch | None:
        """None where this machine's load says nothing, or cannot be told from the application's own."""
        if self._workload.is_child:
            return LoadWatch()
        pids = self._tape.latest.live_pids
        return LoadWatch(pids) if not self._tape.rig.info.simulated and all(map(is_visible, pids)) else None

    def _other_gpu_percent(self, point: Point) -> float:
        """0 beside a live application, whose own work on the GPU cannot be told from that of others."""
        expect_none = self.baseline is not None and not self.baseline.background.gpu_percent
        return resting_gpu_percent(self._tape, point.mean_ms / 1000, expect_none) if self._workload.rests else 0.0

    def _load_change(self, now: Background, clocks: Clocks, load: LoadWatch | None) -> str | None:
        if self.baseline and load and (change := self.baseline.cpu_change(now, clocks)):
            names = "; ".join(load.busiest()) if now.cpu_cores > self.baseline.background.cpu_cores else ""
            return change + (f" ({names})" if names else "")
        return self.baseline.gpu_change(now) if self.baseline else None
