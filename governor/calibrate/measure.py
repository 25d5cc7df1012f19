"""Measuring one choice of clocks: settle, run, rest, and check that nothing interfered."""

from __future__ import annotations

import time
from typing import Callable, List, NamedTuple, Optional

from pydantic import Field

from governor.base.errors import GovernorError
from governor.calibrate import power
from governor.calibrate.load import LoadWatch, is_visible
from governor.calibrate.power import Window
from governor.calibrate.tape import Tape
from governor.calibrate.workloads.base import Stretch, Workload, shifted, start_s
from governor.model.clocks import Clocks
from governor.model.profile import Point
from governor.model.record import Record

# Several times the slowest clock switch that has been reported, and the time for power to fall after a run.
_SETTLE_S = 0.05
_WARM_UP_S = 0.1
_INFERENCES = 9
_BUSY_S = 1.5
# The GPU powers off after half a second of rest, which it does not get between frames.
_IDLE_S = 0.4
_BUSY_SAMPLES = 5
_IDLE_SAMPLES = 3
# With longer gaps than this, the spread of the samples is that of the load and not of the sensor.
_STEADY = 0.95
# Keeps the points of a full sweep within what --resume reads.
_MOST_LATENCIES = 1000

_RETRY_WAITS_S = (2.0, 5.0, 15.0)
_SENSOR_SILENCE_S = 1.0
_SENSOR_SILENCE_INTERVALS = 6
# The same chores fill more of a slower core, but one spinning program must show at any rate.
_OTHER_CORES_AT_TOP = 0.5
_OTHER_CORES_AT_MOST = 0.9


class Measurement(Record):
    asked: Clocks
    point: Point
    # Unix times, so that a meter's log can be matched afterwards.
    busy: List[Window] = Field(min_length=1)
    idle: List[Window]
    disturbance: Optional[str] = None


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
    ) -> None:
        """With `meter_interval_s` the board's sensor is ignored, and the windows suit that meter."""
        self._tape = tape
        self._workload = workload
        self._warn = warn
        self._keep_disturbed = keep_disturbed
        info = tape.rig.info
        self._uses_sensor = info.power_source is not None and meter_interval_s is None
        self._wants_power = self._uses_sensor or meter_interval_s is not None
        self._interval_s = meter_interval_s or info.power_interval_s

    def measure(self, clocks: Clocks) -> Measurement:
        """Tries again while something interferes, and then fails."""
        waits_s = iter(_RETRY_WAITS_S)
        while (measurement := self._attempt(clocks)).disturbance and not self._keep_disturbed:
            # Waiting under the pin would keep a hot board hot, and an application slow.
            self._tape.rig.pin(None)
            wait_s = next(waits_s, None)
            if wait_s is None:
                raise GovernorError(
                    f"Gave up on {clocks} after {len(_RETRY_WAITS_S) + 1} tries: {measurement.disturbance}.",
                    "Remove the cause, or pass --keep-disturbed to accept such points.",
                )
            self._warn(f"Discarded {clocks}: {measurement.disturbance}. Trying again in {wait_s:g} s.")
            self._tape.record(wait_s)
        return measurement

    def _attempt(self, asked: Clocks) -> Measurement:
        tape = self._tape
        starts: list[_Start] = []
        duration_s = _WARM_UP_S + self._long_enough(_BUSY_S, _BUSY_SAMPLES)
        stretches = self._workload.load_then_run(lambda: starts.append(self._start(asked)), 1 + _INFERENCES, duration_s)
        actual, settled_s, load = starts[-1]
        ended_s = tape.record()
        if self._workload.is_child and tape.rig.info.simulated:
            # An accelerated board's time runs ahead of this machine's.
            ahead_s = ended_s - time.monotonic()
            stretches = [shifted(stretch, ahead_s) for stretch in stretches]
        inferences, windows = _warm_part(stretches, settled_s)
        idle = self._idle_windows(inferences, ended_s)
        to_unix_s = time.time() - tape.latest.now_s
        # Whatever is computed or loaded before the next point would crawl at a low CPU rate.
        tape.rig.pin(tape.rig.steps().top)
        return Measurement(
            asked=asked,
            point=self._point(actual, inferences, windows, idle),
            busy=[(start + to_unix_s, end + to_unix_s) for start, end in windows],
            idle=[(start + to_unix_s, end + to_unix_s) for start, end in idle],
            disturbance=self._throttling() or self._sensor_fault(settled_s) or self._other_load(load, actual),
        )

    def _start(self, clocks: Clocks) -> _Start:
        actual = self._tape.rig.pin(clocks)
        settled_s = self._tape.record(_SETTLE_S)
        # What was recorded until now, throttling included, belongs to the previous clocks.
        self._tape.erase()
        return _Start(actual, settled_s, self._watch_load())

    def _long_enough(self, least_s: float, samples: int) -> float:
        return max(least_s, (samples + power.STALE_INTERVALS) * self._interval_s)

    def _idle_windows(self, inferences: Stretch, ended_s: float) -> list[Window]:
        if not self._wants_power:
            return []
        if self._workload.rests:
            return [(ended_s + _SETTLE_S, self._tape.record(_SETTLE_S + self._long_enough(_IDLE_S, _IDLE_SAMPLES)))]
        gaps = power.gaps(power.busy_windows(inferences))
        return [(start, end) for start, end in gaps if end - start > power.STALE_INTERVALS * self._interval_s]

    def _point(self, clocks: Clocks, inferences: Stretch, windows: list[Window], idle: list[Window]) -> Point:
        samples = self._tape.power if self._uses_sensor else []
        busy = power.busy_windows(inferences)
        sampled = power.sampled_windows(samples, self._interval_s, windows)
        fraction = power.busy_fraction(busy, sampled) or power.busy_fraction(busy, windows) or 1.0
        return Point(
            **clocks._asdict(),
            latencies_ms=[float(f"{inference.latency_ms:.6g}") for inference in inferences[-_MOST_LATENCIES:]],
            power_w=power.mean_power(samples, self._interval_s, windows),
            power_error_w=power.standard_error_w(samples, self._interval_s, windows) if fraction > _STEADY else None,
            busy_fraction=float(f"{fraction:.4g}"),
            idle_power_w=power.mean_power(samples, self._interval_s, idle),
        )

    def _throttling(self) -> str | None:
        names = " and ".join(sorted(self._tape.throttled)).upper()
        return f"the {names} clock was throttled by heat or a power limit, or set by another program" if names else None

    def _sensor_fault(self, since_s: float) -> str | None:
        limit_s = max(_SENSOR_SILENCE_S, _SENSOR_SILENCE_INTERVALS * self._interval_s)
        silence_s = power.longest_silence_s(self._tape.power, (since_s, self._tape.latest.now_s))
        if self._uses_sensor and silence_s > limit_s:
            return f"the power sensor gave no reading for {silence_s:.1f} s"
        return None

    def _watch_load(self) -> LoadWatch | None:
        """None where this machine's load says nothing, or cannot be told from the application's own."""
        if self._workload.is_child:
            return LoadWatch()
        pids = self._tape.latest.live_pids
        return LoadWatch(pids) if not self._tape.rig.info.simulated and all(map(is_visible, pids)) else None

    def _other_load(self, load: LoadWatch | None, clocks: Clocks) -> str | None:
        if load is None:
            return None
        cores = load.other_cores()
        slowdown = self._tape.rig.steps().top.cpu_mhz / clocks.cpu_mhz if clocks.cpu_mhz else 1.0
        if cores <= min(_OTHER_CORES_AT_TOP * max(slowdown, 1.0), _OTHER_CORES_AT_MOST):
            return None
        names = "; ".join(load.busiest())
        return f"other programs kept {cores:.1f} cores busy" + (f" ({names})" if names else "")


def _warm_part(stretches: list[Stretch], settled_s: float) -> tuple[Stretch, list[Window]]:
    """The inferences that count, and the windows that hold them and no loading or warm-up."""
    inferences: Stretch = []
    windows = []
    for stretch in stretches:
        warm_s = max(start_s(stretch[0]) + _WARM_UP_S, settled_s)
        cold = 1 + sum(start_s(inference) < warm_s for inference in stretch[1:-1])
        if stretch[cold:]:
            inferences += stretch[cold:]
            windows.append((max(start_s(stretch[cold]), stretch[cold - 1].end_s), stretch[-1].end_s))
    if inferences:
        return inferences, windows
    # A program that runs one inference each time it is started has only cold ones.
    inferences = [stretch[0] for stretch in stretches]
    return inferences, power.busy_windows(inferences)
