"""A workload on the running daemon's board, real or simulated."""

from __future__ import annotations

import contextlib
import time
from pathlib import Path
from typing import Callable

from governor.base.connection import Connection
from governor.bench.policy_rows import Run, warm_up_frames
from governor.calibrate.power_windows import mean_power_w
from governor.calibrate.rig import Inference, Rig
from governor.calibrate.sensor_lag import measure_sensor
from governor.calibrate.tape import Tape
from governor.calibrate.workloads.base import Stretch, Workload, shifted, start_s
from governor.calibrate.workloads.command import ProbedCommand
from governor.calibrate.workloads.trtexec import TrtexecWorkload
from governor.model.clocks import Clocks, Steps
from governor.model.lag import Lag
from governor.model.plan import Goal

# Often enough that the daemon's recording never overflows and its rig never times out.
_COLLECT_EVERY_S = 5.0


class LiveStage:
    def __init__(self, rig: Rig, workload: Workload, socket_path: Path, model: str, goal: Goal, frames: int) -> None:
        # These two run many inferences at a stroke, so their latencies are known only afterwards.
        self.reports = not isinstance(workload, (TrtexecWorkload, ProbedCommand))
        self._tape = Tape(rig)
        self._workload = workload
        self._socket_path = socket_path
        self._model = model
        self._period_ms = goal.period_ms
        self._warm_up = warm_up_frames(goal)
        self._frames = frames
        self.lag = measure_sensor(self._tape, workload).lag if rig.info.power_source else Lag()

    def steps(self) -> Steps:
        return self._tape.rig.steps()

    def run_fixed(self, clocks: Clocks | None) -> Run:
        self._tape.rig.pin(clocks)
        return self._run(lambda inference: None)

    def run_held(self, goal: Goal) -> Run:
        self._tape.rig.pin(None)
        with contextlib.ExitStack() as cleanup:
            daemon = Connection(self._socket_path)
            cleanup.callback(daemon.close, "release")
            daemon.call("set_deadline", model=self._model, **goal._asdict())

            def report(inference: Inference) -> None:
                # No `begin`: the daemon would take the process that sends it for the one that runs the frames.
                end_s = inference.end_s if self._workload.is_child else time.monotonic()
                daemon.call("report", latency_ms=inference.latency_ms, end_s=end_s)

            return self._run(report)

    def _run(self, report: Callable[[Inference], None]) -> Run:
        tape = self._tape
        tape.record()
        tape.erase()
        # One more frame's start marks the end of the last gap.
        count = self._warm_up + self._frames + 1
        if self.reports:
            stretches = [self._frame_by_frame(count, report)]
        else:
            stretches = self._workload.stretches(count, period_ms=self._period_ms)
        board_ahead_s = tape.record() - time.monotonic()
        shift_s = board_ahead_s if self._workload.is_child and tape.rig.info.simulated else 0.0
        stretches = _after(stretches, self._warm_up)
        whole = [stretch for stretch in stretches if len(stretch) > 1]
        windows = [(start_s(stretch[0]) + shift_s, start_s(stretch[-1]) + shift_s) for stretch in whole]
        inferences = [inference for stretch in whole for inference in shifted(stretch, shift_s)]
        power_w = mean_power_w(tape.power, inferences, windows, self.lag)
        frames = sum(len(stretch) - 1 for stretch in whole)
        energy_mj = power_w and 1000 * power_w * sum(end - start for start, end in windows) / frames
        latencies_ms = [inference.latency_ms for stretch in stretches for inference in stretch]
        return Run(latencies_ms[: self._frames], energy_mj, bool(tape.throttled))

    def _frame_by_frame(self, count: int, report: Callable[[Inference], None]) -> Stretch:
        done: list[Inference] = []
        due_s, collect_at_s = self._now_s(), time.monotonic() + _COLLECT_EVERY_S
        for _ in range(count):
            if self._period_ms:
                self._wait(due_s - self._now_s())
            done += self._workload.run(1)
            report(done[-1])
            # A late frame delays the next, but is not made up for by a rush.
            due_s = max(due_s + (self._period_ms or 0.0) / 1000, done[-1].end_s)
            if time.monotonic() >= collect_at_s:
                self._tape.record()
                collect_at_s += _COLLECT_EVERY_S
        return done

    def _now_s(self) -> float:
        return time.monotonic() if self._workload.is_child else self._tape.record()

    def _wait(self, duration_s: float) -> None:
        if self._workload.is_child:
            time.sleep(max(duration_s, 0.0))
        elif duration_s > 0:
            self._tape.record(duration_s)


def _after(stretches: list[Stretch], count: int) -> list[Stretch]:
    """Without the first `count` inferences."""
    rest = []
    for stretch in stretches:
        rest.append(stretch[count:])
        count = max(count - len(stretch), 0)
    return rest
