"""The board's power while it runs a frame, sends one or waits, from readings taken at random moments.

A slow sensor blurs sending into waiting, but their sum over a frame stays right.
"""

from collections import deque
from typing import Deque, Dict, NamedTuple, Optional, Tuple

RUNNING, SENDING, WAITING = "running", "sending", "waiting"

_KEPT, _FEWEST, _ENOUGH = 40, 3, 12
# Readings from when something else kept the board busy must not rule a way out for ever.
_STALE_AFTER_S = 600.0
# Assumed until measured. They favour the server a little, since only frames that go there can correct them.
_RUNNING_W, _WAITING_SHARE, _SENDING_ADDS_SHARE = 5.0, 0.25, 0.1


class Watts(NamedTuple):
    running: float
    sending: float
    waiting: float


class Power:
    def __init__(self) -> None:
        self._readings: Dict[str, Deque[Tuple[float, float]]] = {
            phase: deque(maxlen=_KEPT) for phase in (RUNNING, SENDING, WAITING)
        }
        self.measured_w: Dict[str, float] = {}

    @property
    def is_settled(self) -> bool:
        return len(self._readings[WAITING]) + len(self._readings[SENDING]) >= _ENOUGH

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
        # The profile's figure is not blurred, but it lacks the other work that the readings include.
        running_w = max(profile_w or 0.0, measured_w.get(RUNNING, 0.0))
        running_w = running_w or measured_w.get(WAITING, 0.0) / _WAITING_SHARE or _RUNNING_W
        waiting_w = measured_w.get(WAITING, _WAITING_SHARE * running_w)
        sending_w = measured_w.get(SENDING, waiting_w + _SENDING_ADDS_SHARE * running_w)
        return Watts(running_w, sending_w + radio_w, waiting_w)
