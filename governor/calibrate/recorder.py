"""A rig on a board that this process owns. The daemon serves one over its socket."""

from __future__ import annotations

import math
from collections import deque
from typing import TYPE_CHECKING, TypeVar

from governor.base.timebase import Timebase
from governor.calibrate.rig import GLANCE_S, Inference, PowerSample, Recording, RigInfo
from governor.model.clocks import Clocks, Steps

if TYPE_CHECKING:
    from governor.board.board import Board

INSPECT_INTERVAL_S = 0.5
# Whatever the sensor says of itself: a running average moves all the time, and a slow read paces itself.
_SAMPLE_INTERVAL_S = 0.02
# Bounds memory when nobody reads; the oldest entries go first.
_MAX_ENTRIES = 20_000

Entry = TypeVar("Entry")


class Recorder:
    def __init__(self, board: Board, time: Timebase) -> None:
        self._board = board
        self._time = time
        self._power: deque[PowerSample] = deque(maxlen=_MAX_ENTRIES)
        self._reports: deque[Inference] = deque(maxlen=_MAX_ENTRIES)
        self._throttled: deque[str] = deque(maxlen=_MAX_ENTRIES)
        self._least_work = math.inf
        self._memory_lifts = board.memory_lifts
        sensor = board.power
        self.info = RigInfo(
            board=board.info.name,
            simulated=board.info.simulated,
            release=board.info.release,
            power_mode=board.power_mode(),
            power_source=sensor.name if sensor else None,
            power_interval_s=sensor.interval_s if sensor else 0.0,
        )
        self._stops = [time.repeat(_SAMPLE_INTERVAL_S, self._sample)] if sensor else []

    def steps(self) -> Steps:
        return self._board.steps()

    def memory_note(self) -> str | None:
        return self._board.memory_note

    def pin(self, clocks: Clocks | None) -> Clocks:
        if clocks is not None:
            return self._board.pin(clocks)
        self._board.restore()
        return self._board.read_clocks()

    def report(self, latency_ms: float, age_s: float = 0.0, work: float = 1.0) -> None:
        """A profile is of one size of frame, so only the smallest is recorded, for each unit of its work."""
        self._least_work = min(work, self._least_work)
        if work == self._least_work:
            self._reports.append(Inference(self._time.now_s() - age_s, latency_ms / work))

    def inspect(self) -> None:
        """`read` does this as it waits. Call it too while a workload runs, so that a brief dip is seen."""
        condition = self._board.inspect()
        self._throttled.extend((*condition.throttled, *condition.overwritten))
        # A count, as the daemon's own look may be the one that moved it.
        before, self._memory_lifts = self._memory_lifts, self._board.memory_lifts
        if before != self._memory_lifts:
            self._throttled.append("emc")

    def read(self, wait_s: float = 0.0) -> Recording:
        until_s = self._time.now_s() + wait_s
        while True:
            left_s = max(until_s - self._time.now_s(), 0.0)
            self._time.sleep(min(left_s, INSPECT_INTERVAL_S))
            self.inspect()
            if left_s <= INSPECT_INTERVAL_S:
                break
        power, reports = _drain(self._power), _drain(self._reports)
        gpu_load = self._board.activity.read((), spare_gpu=False).gpu_load if 0 < wait_s <= GLANCE_S else None
        now_s = self._time.now_s()
        return Recording(now_s, power, reports, tuple(sorted(set(_drain(self._throttled)))), [], None, gpu_load)

    def close(self) -> None:
        """Stop recording. The board's owner restores the clocks."""
        for stop in self._stops:
            stop()

    def _sample(self) -> None:
        power_w = self._board.power.read_w() if self._board.power else None
        if power_w is not None:
            self._power.append(PowerSample(self._time.now_s(), power_w))


def _drain(entries: deque[Entry]) -> list[Entry]:
    # popleft is atomic, so another thread can append meanwhile.
    return [entries.popleft() for _ in range(len(entries))]
