"""The stock CPU governor, and the scheduler's measure of load that it follows."""

from __future__ import annotations

import math

from governor.sim.kernel.stock_governors import Activity

_TICK_S = 0.004  # longer than the rate limit of 2 ms that NVIDIA's start-up script sets, so it is what paces changes
_HALF_LIFE_S = 0.032
_FAST_HALF_LIFE_S = 0.003


class Schedutil:
    """Asks for a share of the top rate. One thread stands for the busiest core of every cluster.

    It looks at each tick of a busy core, when a thread starts or stops, and when the limits change.
    """

    def __init__(self, activity: Activity, idle_wakeup_s: float) -> None:
        self._activity, self._idle_wakeup_s = activity, idle_wakeup_s
        self._busy = False
        self._speed = self._average = 0.0
        self._updated_s = activity.now_s
        self.share = 0.0
        self.due_s = math.inf

    def follow(self, busy: bool, speed: float) -> None:
        """From now on the core is busy or idle, at `speed` times its top rate."""
        if busy == self._busy and speed == self._speed:
            return
        self._catch_up()
        if busy != self._busy:
            self.due_s = self._activity.now_s
            if not busy:
                self._sleep()
        self._busy, self._speed = busy, speed

    def sample(self, lowest_share: float, highest_share: float) -> None:
        self._catch_up()
        self.share = share = self._wanted_share()
        settled = share >= highest_share if self._busy else share <= lowest_share
        if settled or lowest_share >= highest_share:
            self.due_s = math.inf
        else:
            self.due_s = self._activity.now_s + (_TICK_S if self._busy else self._idle_wakeup_s)

    def _catch_up(self) -> None:
        now_s = self._activity.now_s
        if now_s > self._updated_s:
            self._pass(now_s - self._updated_s)
            self._updated_s = now_s

    def _pass(self, duration_s: float) -> None:
        raise NotImplementedError

    def _wanted_share(self) -> float:
        raise NotImplementedError

    def _sleep(self) -> None:
        pass


class TegraSchedutil(Schedutil):
    """NVIDIA's, of Linux 4.9: twice the higher of a slow and a fast average of its speed while busy.

    The factor is the `capacity_margin` of 1024 that the start-up script sets. R35 has that too; the rest is assumed.
    """

    _fast_average = 0.0

    def _pass(self, duration_s: float) -> None:
        level = self._busy * self._speed
        self._average = level + (self._average - level) * math.pow(0.5, duration_s / _HALF_LIFE_S)
        self._fast_average = level + (self._fast_average - level) * math.pow(0.5, duration_s / _FAST_HALF_LIFE_S)

    def _wanted_share(self) -> float:
        return 2 * max(self._average, self._fast_average)


class MainlineSchedutil(Schedutil):
    """Linux 5.15's: 1.25 times the average, or what a running thread had reached when it last went to sleep.

    The average's clock runs at the core's speed while it is busy, and makes up the lost time once it is idle.
    """

    _lost_s = _estimate = 0.0

    def _pass(self, duration_s: float) -> None:
        if self._busy:
            self._lost_s += duration_s * (1 - self._speed)
            duration_s *= self._speed
        self._average = self._busy + (self._average - self._busy) * math.pow(0.5, duration_s / _HALF_LIFE_S)

    def _wanted_share(self) -> float:
        return 1.25 * (max(self._average, self._estimate) if self._busy else self._average)

    def _sleep(self) -> None:
        self._estimate = max(self._average, 0.75 * self._estimate + 0.25 * self._average)
        # The kernel takes a saturated core to have had no idle time to lose.
        if self._average < 0.98:
            self._average *= math.pow(0.5, self._lost_s / _HALF_LIFE_S)
        self._lost_s = 0.0
