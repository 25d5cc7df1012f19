"""Running and resting a workload at one choice of clocks, and noting when it did which."""

from __future__ import annotations

import time
from typing import Callable

from governor.calibrate import power_windows
from governor.calibrate.tape import Tape
from governor.calibrate.workloads.base import Stretch, Workload, shifted, start_s
from governor.fitting.readings import Window
from governor.model.lag import Lag

# Several times the slowest clock switch that has been reported, and the time for power to fall after a run.
SETTLE_S = 0.05
_WARM_UP_S = 0.1
_LEAST_WORK_S = 1.5
_WORK_SAMPLES = 5
# The GPU powers off after half a second of rest, which it does not get between frames.
GPU_OFF_S = 0.5
_SHORT_REST_S = 0.4
_REST_SAMPLES = 3
# A reading that stands for longer than this cannot be placed within a short rest.
_WIDEST_WINDOW_S = 0.15


def work_time_s(lag: Lag, interval_s: float) -> float:
    """How long to work, for a sensor that is read this often."""
    return max(_LEAST_WORK_S, lag.settling_s + _WORK_SAMPLES * interval_s)


class Exercise:
    """Constructing one runs the workload. `start` is called after any loading, and returns when the clocks settled."""

    def __init__(
        self, tape: Tape, workload: Workload, start: Callable[[], float], count: int, duration_s: float
    ) -> None:
        self._tape = tape
        self._workload = workload
        settled_s: list[float] = []
        stretches = workload.load_then_run(lambda: settled_s.append(start()), 1 + count, _WARM_UP_S + duration_s)
        ahead_s = self._ahead_s()
        stretches = [shifted(stretch, ahead_s) for stretch in stretches]
        self.inferences, self.busy = _warm_part(stretches, settled_s[-1])
        self.busy_fraction = power_windows.share_of(power_windows.busy_windows(self.inferences), self.busy) or 1.0
        self.idle = (
            [] if workload.rests else power_windows.rests_in((each for run in stretches for each in run), self.busy)
        )
        self._active = workload.active_window(shifted(stretches[-1], -ahead_s))
        self._rest_from_s = self._active[1] + ahead_s if self._active else 0.0

    def rest(self, lag: Lag, interval_s: float, enough: Callable[[float], bool]) -> None:
        """Short rests with an inference between them keep the GPU on, however long the sensor takes to follow.

        They go on until `enough`, which takes the time so far. Where they cannot be had there is one long rest.
        """
        tape, began_s = self._tape, self._tape.latest.now_s
        if not self._workload.rests:
            return
        if not self._active or lag.window_s > _WIDEST_WINDOW_S:
            duration_s = max(_SHORT_REST_S, lag.settling_s + lag.mean_s + _REST_SAMPLES * interval_s)
            self.idle.append((began_s + SETTLE_S, tape.record(SETTLE_S + duration_s)))
            return
        self.busy[-1] = self.busy[-1][0], max(self._rest_from_s, self.busy[-1][1])
        while True:
            from_s = self.busy[-1][1]
            self.idle.append((from_s, tape.record(max(from_s + _SHORT_REST_S - tape.latest.now_s, 0.0))))
            if enough(tape.latest.now_s - began_s):
                return
            active = self._workload.active_window(self._workload.stretches(1)[-1])
            ahead_s = self._ahead_s()
            if not active or active[0] + ahead_s - from_s > GPU_OFF_S:
                return
            woken_s = max(active[0] + ahead_s, self.idle[-1][1])
            self.idle[-1] = from_s, woken_s
            self.busy.append((woken_s, max(active[1] + ahead_s, woken_s)))

    def _ahead_s(self) -> float:
        """Of the board's time over the workload's, as an accelerated board's runs ahead of this machine's."""
        now_s = self._tape.record()
        return now_s - time.monotonic() if self._workload.is_child and self._tape.rig.info.simulated else 0.0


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
    return inferences, power_windows.busy_windows(inferences)
