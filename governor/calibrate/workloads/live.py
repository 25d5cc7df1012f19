"""An application that is already running, and reports its latencies through the client."""

from __future__ import annotations

from governor.base.errors import GovernorError
from governor.base.timebase import Timebase
from governor.calibrate.tape import Tape
from governor.calibrate.workloads.base import Stretch, Workload, span_s

_POLL_S = 0.2
_PATIENCE_S = 30.0


class LiveWorkload(Workload):
    """It keeps its own pace, so a period is ignored."""

    runtime = "live application"
    rests = False
    is_child = False

    def __init__(self, tape: Tape, time: Timebase) -> None:
        self._tape = tape
        self._time = time

    def stretches(self, count: int, duration_s: float = 0.0, period_ms: float | None = None) -> list[Stretch]:
        tape = self._tape
        earlier = len(tape.reports)
        heard_s = self._time.now_s()
        while len(done := tape.reports[earlier:]) < count or span_s(done) < duration_s:
            self._time.sleep(_POLL_S)
            tape.record()
            if not tape.latest.live_pids:
                raise GovernorError("The application has exited or released its hold.", "Start it again.")
            if tape.latest.reports:
                heard_s = self._time.now_s()
            elif self._time.now_s() - heard_s > _PATIENCE_S:
                raise GovernorError(
                    f"The application holds the model but has reported no latency for {_PATIENCE_S:g} s.",
                    "Have it time each inference with `hold.inference()`, or stop it and name a workload.",
                )
        return [done]
