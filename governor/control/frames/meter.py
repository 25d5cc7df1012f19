"""The power sensor's recent readings, and the energy that they add up to."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

_READINGS_KEPT = 64
# Even a slow sensor that blocks its reader answers sooner.
_LONGEST_SILENCE_S = 2.5


class Total(NamedTuple):
    """Only totals of one `stretch` can be subtracted, as nothing is known of the time between two."""

    stretch: int
    energy_j: float


class Meter:
    def __init__(self) -> None:
        self._readings: deque[tuple[float, float, float]] = deque([(-math.inf, 0.0, 0.0)], _READINGS_KEPT)
        self._stretch = 0

    def add(self, at_s: float, power_w: float) -> None:
        last_s, last_w, energy_j = self._readings[0]
        if at_s - last_s > _LONGEST_SILENCE_S:
            self._stretch += 1
            self._readings.clear()
        else:
            energy_j += (at_s - last_s) * (last_w + power_w) / 2
        self._readings.appendleft((at_s, power_w, energy_j))

    def total(self, at_s: float) -> Total | None:
        """None unless the sensor was being read at that time."""
        for read_s, power_w, energy_j in self._readings:
            if read_s <= at_s:
                silent = at_s - read_s > _LONGEST_SILENCE_S
                return None if silent else Total(self._stretch, energy_j + (at_s - read_s) * power_w)
        return None


def used_j(earlier: Total | None, later: Total | None) -> float | None:
    return later.energy_j - earlier.energy_j if earlier and later and earlier.stretch == later.stretch else None
