"""The board's power in each part of a frame, from readings taken at random moments, and so each way's energy.

A slow sensor blurs one part into the next, but their sum over a frame stays right.
"""

from collections import deque
from typing import Deque, Dict, NamedTuple, Optional, Tuple

RUNNING, AFTERGLOW, SENDING, WAITING = "running", "afterglow", "sending", "waiting"
# After a run the clocks stay up and the GPU powered for a while, and a sensor may take as long again to show the end.
AFTERGLOW_S = 1.2

_KEPT, _FEWEST, _ENOUGH = 40, 3, 12
# Readings from when something else kept the board busy must not rule a way out for ever.
_STALE_AFTER_S = 600.0
# Assumed until measured. They favour the server a little, since only frames that go there can correct them.
_RUNNING_W, _WAITING_SHARE, _SENDING_ADDS_SHARE = 5.0, 0.25, 0.1


class Watts(NamedTuple):
    """A frame's energy is counted until the next frame, which comes after `pace_s` or as soon as this one is done."""

    running: float
    afterglow: float
    sending: float
    waiting: float

    def local_j(self, run_s: float, pace_s: float) -> float:
        rest_s = max(pace_s - run_s, 0.0)
        glow_s = min(rest_s, AFTERGLOW_S)
        return run_s * self.running + glow_s * self.afterglow + (rest_s - glow_s) * self.waiting

    def edge_j(self, send_s: float, wait_s: float, pace_s: float) -> float:
        return send_s * self.sending + max(wait_s, pace_s - send_s) * self.waiting


class Power:
    def __init__(self) -> None:
        self._readings: Dict[str, Deque[Tuple[float, float]]] = {
            phase: deque(maxlen=_KEPT) for phase in (RUNNING, AFTERGLOW, SENDING, WAITING)
        }
        self.measured_w: Dict[str, float] = {}

    def is_settled(self, on_edge: bool) -> bool:
        phases = (SENDING, WAITING) if on_edge else (RUNNING, AFTERGLOW)
        return sum(len(self._readings[phase]) for phase in phases) >= _ENOUGH

    def add(self, phase: Optional[str], power_w: Optional[float], now_s: float) -> None:
        if phase and power_w:
            self._readings[phase].append((now_s, power_w))
        for readings in self._readings.values():
            while readings and readings[0][0] < now_s - _STALE_AFTER_S:
                readings.popleft()
        self.measured_w = {
            phase: sum(reading_w for _, reading_w in readings) / len(readings)
            for phase, readings in self._readings.items()
            if len(readings) >= _FEWEST
        }

    def watts(self, profile_w: Optional[float], radio_w: float) -> Watts:
        """`radio_w` is what sending adds out of the sensor's sight."""
        measured_w = self.measured_w
        running_w = measured_w.get(RUNNING, 0.0)
        if not (running_w and AFTERGLOW in measured_w):
            # What the sensor blurs out of a run is then not counted after it. The profile's figure is not blurred.
            running_w = max(profile_w or 0.0, running_w)
        running_w = running_w or measured_w.get(WAITING, 0.0) / _WAITING_SHARE or _RUNNING_W
        waiting_w = measured_w.get(WAITING, _WAITING_SHARE * running_w)
        sending_w = measured_w.get(SENDING, waiting_w + _SENDING_ADDS_SHARE * running_w)
        return Watts(running_w, measured_w.get(AFTERGLOW, waiting_w), sending_w + radio_w, waiting_w)
