"""One clock: the rate asked for, the rate in effect, and the rate that a read shows."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections import deque
from typing import Iterable, NamedTuple


class Delays(NamedTuple):
    """Each counts from the start of a write that changes the rate."""

    write_s: float
    effect_s: float
    read_back_s: float


# Medians measured on an Orin Nano (jetson-latency-lab). Nobody has published them for another board.
CPU_DELAYS = Delays(0.0014, 0.0012, 0.0024)
GPU_DELAYS = Delays(0.0050, 0.0050, 0.0068)
EMC_DELAYS = Delays(0.0088, 0.0081, 0.0133)


def to_hz(rate_mhz: float) -> int:
    return round(rate_mhz * 1e6)


class Rate:
    def __init__(self, steps_mhz: Iterable[float], delays: Delays) -> None:
        self.steps_hz = tuple(map(to_hz, steps_mhz))
        self.bottom_hz, self.top_hz = self.steps_hz[0], self.steps_hz[-1]
        self.hz = self.target_hz = self._shown_hz = self.bottom_hz
        self.due_s = math.inf
        self._delays = delays
        self._effects: deque[tuple[float, int]] = deque()
        self._read_backs: deque[tuple[float, int]] = deque()

    def scale_delays(self, factor: float) -> None:
        self._delays = Delays(*(factor * delay_s for delay_s in self._delays))

    def round_up(self, hz: float) -> int:
        return self.steps_hz[bisect_left(self.steps_hz, hz)] if hz < self.top_hz else self.top_hz

    def round_down(self, hz: float) -> int:
        return self.steps_hz[bisect_right(self.steps_hz, hz) - 1] if hz > self.bottom_hz else self.bottom_hz

    def aim(self, hz: int, now_s: float, written: bool) -> float:
        """Head for `hz`, and return how long that blocks the writer. The kernel's own changes take no time."""
        if hz == self.target_hz:
            return 0.0
        self.target_hz = hz
        write_s, effect_s, read_back_s = self._delays if written else (0.0, 0.0, 0.0)
        self._effects.append((now_s + effect_s, hz))
        self._read_backs.append((now_s + read_back_s, hz))
        self.settle(now_s)
        self.shown_hz(now_s)
        return write_s

    def settle(self, now_s: float) -> None:
        while self._effects and self._effects[0][0] <= now_s:
            self.hz = self._effects.popleft()[1]
        self.due_s = self._effects[0][0] if self._effects else math.inf

    def shown_hz(self, now_s: float) -> int:
        while self._read_backs and self._read_backs[0][0] <= now_s:
            self._shown_hz = self._read_backs.popleft()[1]
        return self._shown_hz
