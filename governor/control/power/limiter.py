"""Holding the board's mean power at a limit, by the sensor.

Every joule under the limit is credited and every joule over it is owed. The step is the fastest whose power, scaled
by what the sensor has lately shown, would settle that account soon. So it alternates between the two steps either side
of the limit, and a wrong prediction costs only time.
"""

from __future__ import annotations

import bisect
import math

from governor.control.power.ladder import Rung
from governor.model.clocks import Clocks

_REPAY_S, _SPEND_S = 1.5, 0.75
_MEMORY_S = 1.0
_LEAST_STAY_S = 0.25
_LASTING_SHARE = 0.95
_LONGEST_READING_S = 3.0
# In seconds at the limit. The first is 1.2% of five seconds, which is how far savings can lift their mean.
_MOST_CREDIT_S, _MOST_DEBT_S = 0.06, 2.0
# An over-current event shows peaks that the supply cannot give, so the limit drops and is slow to return.
_AFTER_OVER_CURRENT, _LEAST_SHARE, _RETURN_PER_S = 0.95, 0.5, 1e-4


class Limiter:
    def __init__(self, limit_w: float) -> None:
        self.limit_w = limit_w
        self.share = 1.0  # of the limit that is aimed at
        self._rungs: list[Rung] = []
        self._rung = 0
        self._credit_j = 0.0
        self._measured_w = self._predicted_w = limit_w
        self._read_s = self._moved_s = self._left_s = -math.inf
        self._over_current_events: int | None = None

    @property
    def clocks(self) -> Clocks:
        return self._rungs[self._rung].clocks

    @property
    def lasting_clocks(self) -> Clocks:
        """A step that can stay for a whole trial, whereas the present one may be spending credit."""
        return self._rungs[self._fastest_within(_LASTING_SHARE * self.share * self.limit_w)].clocks

    @property
    def in_debt(self) -> bool:
        """So far that a trial of another step must end."""
        return self._credit_j < -_MOST_CREDIT_S / 3 * self.limit_w

    @property
    def has_credit(self) -> bool:
        return self._credit_j >= 0

    @property
    def can_keep(self) -> bool:
        return self._scale * self._rungs[0].power_w <= self.limit_w

    @property
    def _scale(self) -> float:
        return self._measured_w / self._predicted_w

    def use(self, rungs: list[Rung], in_watts: bool) -> None:
        """Unless the rungs are `in_watts` of this board, it starts low and lets the sensor raise it."""
        self._rungs = rungs
        self._measured_w = self.limit_w
        self._predicted_w = self.limit_w if in_watts else rungs[len(rungs) // 3].power_w
        self._rung = self._fitting()

    def measure(self, power_w: float, at_its_step: bool, now_s: float) -> bool:
        """True if that changes the step."""
        duration_s = now_s - self._read_s if now_s - self._read_s < _LONGEST_READING_S else 0.0
        self._read_s, self.share = now_s, min(self.share + _RETURN_PER_S * duration_s, 1.0)
        credit_j = self._credit_j + (self.share * self.limit_w - power_w) * duration_s
        self._credit_j = min(max(credit_j, -_MOST_DEBT_S * self.limit_w), _MOST_CREDIT_S * self.limit_w)
        if not at_its_step:
            self._left_s = now_s
        elif now_s > self._left_s + _MEMORY_S:  # until then a slow sensor still tells of the other step
            weight = -math.expm1(-duration_s / _MEMORY_S)
            self._measured_w += weight * (power_w - self._measured_w)
            self._predicted_w += weight * (self._rungs[self._rung].power_w - self._predicted_w)
        rung = self._fitting()
        if rung == self._rung or now_s < self._moved_s + _LEAST_STAY_S:
            return False
        self._rung, self._moved_s = rung, now_s
        return True

    def see_over_current(self, events: int | None) -> None:
        if events is not None and self._over_current_events is not None and events > self._over_current_events:
            reached = min(self._measured_w / self.limit_w, self.share)
            self.share = max(_AFTER_OVER_CURRENT * reached, min(_LEAST_SHARE, self.share))
        self._over_current_events = events

    def _fitting(self) -> int:
        settling_w = self._credit_j / (_SPEND_S if self.has_credit else _REPAY_S)
        return self._fastest_within(self.share * self.limit_w + settling_w)

    def _fastest_within(self, power_w: float) -> int:
        return max(bisect.bisect_right(self._rungs, (power_w / max(self._scale, 1e-9) * (1 + 1e-9),)) - 1, 0)
