"""The governors that a Jetson runs by itself for its GPU and memory.

Each has a `due_s`, the time of its next sample, which is infinite while no sample could change anything.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from governor.sim.kernel.rate import Rate


@dataclass
class Activity:
    """What the workload is doing, as the hardware's counters see it."""

    now_s: float
    busy: bool = False  # an inference is under way, which keeps the GPU powered
    gpu_load: float = 0.0
    gpu_busy_s: float = 0.0
    emc_cycles: float = 0.0


class Podgov:
    """nvhost_podgov with its default settings. Like the driver, it counts in whole MHz.

    Limits do not stop it: it goes on learning the load while pinned, and starts from the pinned rate when released.
    """

    _SAMPLE_S = 0.025
    _BLOCK_S = 0.050 - 1e-9

    def __init__(self, activity: Activity, keeps_history: bool) -> None:
        """Without a history it follows the load's moving average instead of its peak."""
        self._activity = activity
        self._history: deque[float] = deque(maxlen=100 if keeps_history else 0)
        self._cycles_hz = self._sampled_busy_s = self._sampled_s = 0.0
        self._average_mhz = 0
        self._changed_s = -math.inf
        self.request_hz = 0.0
        self.due_s = math.inf

    def suspend(self) -> None:
        self._history.clear()
        self._average_mhz = 0
        self.stop(0)

    def stop(self, rate_hz: int) -> None:
        self.request_hz, self.due_s = rate_hz, math.inf

    def wake(self, lowest_hz: int) -> None:
        activity = self._activity
        if self.due_s == math.inf and (activity.busy or self.request_hz > lowest_hz):
            self._sampled_s, self._sampled_busy_s = activity.now_s, activity.gpu_busy_s
            self.due_s = activity.now_s + self._SAMPLE_S

    def sample(self, rate: Rate, lowest_hz: int, highest_hz: int) -> None:
        """At each poll, and whenever a limit is written."""
        activity, rate_hz = self._activity, rate.target_hz
        now_s = activity.now_s
        self.request_hz = rate_hz
        if now_s >= self.due_s:
            self.due_s = now_s + self._SAMPLE_S
        if self.due_s == math.inf or now_s - self._sampled_s < 1e-6:
            return
        load = (activity.gpu_busy_s - self._sampled_busy_s) / (now_s - self._sampled_s)
        self._sampled_s, self._sampled_busy_s = now_s, activity.gpu_busy_s
        self._cycles_hz = (10 * self._cycles_hz + load * rate_hz) / 11
        self._history.append(load * rate_hz)
        if now_s - self._changed_s < self._BLOCK_S:
            return
        saturated = load > 0.9
        boost_hz = highest_hz / 3
        if not saturated:
            needed_hz = max(self._history) if self._history else self._cycles_hz
            boost_hz = min(0.8 * (needed_hz - 0.7 * rate_hz) / 0.7, boost_hz)
            if needed_hz < 1e6 and not activity.busy and rate_hz <= lowest_hz:
                self.due_s = math.inf
        request_mhz = rate_hz // 10**6 + int(boost_hz / 1e6)
        self._average_mhz = (10 * self._average_mhz + request_mhz) // 11
        if not saturated:
            request_mhz = (7 * request_mhz + 3 * self._average_mhz) // 10
        self.request_hz = rate.round_up(min(max(1e6 * request_mhz, lowest_hz), highest_hz))
        if self.request_hz != rate_hz:
            self._changed_s = now_s


class ActivityMonitor:
    """The memory controller's activity monitor, which sets one of the EMC's floors."""

    _SAMPLE_S = 0.020

    def __init__(self, activity: Activity) -> None:
        self._activity = activity
        self._sampled_s, self._sampled_cycles = activity.now_s, 0.0
        self._average_hz = self._boost_hz = 0.0
        self._quiet_samples = 0
        self.floor_hz = 0.0
        self.due_s = math.inf

    def average_hz(self) -> float:
        """The moving average of 128 samples, caught up over any that were skipped."""
        elapsed_s = self._activity.now_s - self._sampled_s
        if elapsed_s <= 0:
            return self._average_hz
        mean_hz = (self._activity.emc_cycles - self._sampled_cycles) / elapsed_s
        return mean_hz + (self._average_hz - mean_hz) * math.pow(127 / 128, elapsed_s / self._SAMPLE_S)

    def stop(self) -> None:
        self._boost_hz = 0.0
        self.due_s = math.inf

    def wake(self, lowest_hz: int) -> None:
        if self.due_s == math.inf:
            self._accumulate()
            if self._activity.busy or self.floor_hz > lowest_hz:
                self.due_s = self._activity.now_s + self._SAMPLE_S

    def sample(self, rate_hz: int, lowest_hz: int, highest_hz: int) -> None:
        load = (self._activity.emc_cycles - self._sampled_cycles) / self._SAMPLE_S / rate_hz
        self._quiet_samples = self._quiet_samples + 1 if load < 0.4 else 0
        if load > 0.6:
            self._boost_hz = min(2 * self._boost_hz + 16e6, highest_hz)
        elif self._quiet_samples == 3:
            self._boost_hz /= 2
            self._quiet_samples = 0
        self._accumulate()
        self.due_s = self._activity.now_s + self._SAMPLE_S
        if not self._activity.busy and self.floor_hz <= lowest_hz:
            self.stop()

    def _accumulate(self) -> None:
        self._average_hz = self.average_hz()
        self._sampled_s, self._sampled_cycles = self._activity.now_s, self._activity.emc_cycles
        self.floor_hz = self._average_hz / 0.6 + self._boost_hz
