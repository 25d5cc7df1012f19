"""The governors that a Jetson runs by itself.

Each has a `due_s`, the time of its next sample, which is infinite while no sample could change anything.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass


@dataclass
class Activity:
    """What the workload is doing, as the hardware's counters see it."""

    now_s: float
    busy: bool = False  # the GPU has work
    cpu_load: float = 0.0  # of the busiest core
    gpu_load: float = 0.0
    gpu_busy_s: float = 0.0
    emc_cycles: float = 0.0


class Podgov:
    """nvhost_podgov with its default settings."""

    _SAMPLE_S = 0.025
    _BLOCK_S = 0.050 - 1e-9

    def __init__(self, activity: Activity) -> None:
        self._activity = activity
        self._history: deque[float] = deque(maxlen=100)
        self._average_hz = self._sampled_busy_s = 0.0
        self._changed_s = -math.inf
        self.request_hz = 0.0
        self.due_s = math.inf

    def stop(self, rate_hz: int) -> None:
        """The rate is fixed by something else; 0 for a GPU that is off."""
        self._history.clear()
        self.request_hz = self._average_hz = rate_hz
        self.due_s = math.inf

    def wake(self, lowest_hz: int) -> None:
        activity = self._activity
        if self.due_s == math.inf and (activity.busy or self.request_hz > lowest_hz):
            self._sampled_busy_s = activity.gpu_busy_s
            self.due_s = activity.now_s + self._SAMPLE_S

    def note_change(self) -> None:
        self._changed_s = self._activity.now_s

    def sample(self, rate_hz: int, lowest_hz: int, highest_hz: int) -> None:
        activity = self._activity
        load = (activity.gpu_busy_s - self._sampled_busy_s) / self._SAMPLE_S
        self._sampled_busy_s = activity.gpu_busy_s
        self._history.append(load * rate_hz)
        self.due_s = activity.now_s + self._SAMPLE_S
        if activity.now_s - self._changed_s < self._BLOCK_S:
            return
        saturated = load > 0.9
        boost_hz = highest_hz / 3
        if not saturated:
            peak_hz = max(self._history)
            boost_hz = min(0.8 * (peak_hz - 0.7 * rate_hz) / 0.7, boost_hz)
            if not peak_hz and not activity.busy and rate_hz <= lowest_hz:
                self.stop(lowest_hz)
                return
        request_hz = rate_hz + boost_hz
        self._average_hz = (10 * self._average_hz + request_hz) / 11
        self.request_hz = request_hz if saturated else 0.7 * request_hz + 0.3 * self._average_hz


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


class Schedutil:
    """A stand-in: 1.25 times the scheduler's decaying average of the busiest core."""

    _SAMPLE_S = 0.010
    _HALF_LIFE_S = 0.032

    def __init__(self, activity: Activity, lowest_share: float) -> None:
        self._activity = activity
        self._lowest_share = lowest_share
        self._utilisation = 0.0
        self._load = 0.0
        self._updated_s = activity.now_s
        self.share = 0.0  # of the top rate
        self.due_s = math.inf

    def follow(self, free: bool) -> None:
        """Track the load, and take a sample if one is due."""
        now_s = self._activity.now_s
        decay = math.pow(0.5, (now_s - self._updated_s) / self._HALF_LIFE_S)
        self._utilisation = self._load + (self._utilisation - self._load) * decay
        self._load, self._updated_s = self._activity.cpu_load, now_s
        if not free:
            self.due_s = math.inf
        elif not now_s < self.due_s < math.inf:
            self.share = 1.25 * self._utilisation
            ends = self.share, 1.25 * self._load
            settled = min(ends) >= 1 or max(ends) <= self._lowest_share
            self.due_s = math.inf if settled else now_s + self._SAMPLE_S
