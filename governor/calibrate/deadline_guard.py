"""Which steps a live application can be measured at without missing its deadline."""

from __future__ import annotations

import contextlib
import math
import operator
import statistics
from typing import Sequence

from governor.base.errors import InputError
from governor.fitting.fit import fit_profile
from governor.model.clocks import Clocks, Steps
from governor.model.plan import DEFAULT_PERCENTILE
from governor.model.predictor import Predictor
from governor.model.profile import Point, Profile, Setup

# Latency grows at worst in proportion as the clocks fall, and a little faster near the lowest memory rates.
_WORST_EXPONENT = 1.2
# The fit is believed this far below the measured rates, which spans the gaps between a TX1's memory rates,
# on a clock with enough rates to show a curve, and with this much to spare.
_REACH = 1.7
_RATES_FOR_A_CURVE = 3
_SPARE = 1.05
# On a TX1 a fit can take as long as a point.
_GROWTH_BETWEEN_FITS = 1.3


class DeadlineGuard:
    """Allows more as points arrive, so the sweep works its way down from the top clocks."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._slow_ms: dict[Clocks, float] = {}
        self._fitted_ms: dict[Clocks, float] = {}
        self._fitted_points = 0

    def learn(self, points: Sequence[Point], steps: Steps) -> None:
        self._slow_ms = {point.clocks: _slow_ms(point.latencies_ms) for point in points}
        if len(points) >= self._fitted_points * _GROWTH_BETWEEN_FITS:
            with contextlib.suppress(InputError):  # too few points so far
                self._fitted_ms = _bounds_ms(fit_profile(points, self._setup), steps)
                self._fitted_points = len(points)

    def allows(self, clocks: Clocks, deadline_ms: float) -> bool:
        known = self._slow_ms.items()
        if any(slow_ms > deadline_ms and all(map(operator.le, clocks, point)) for point, slow_ms in known):
            return False
        if self._fitted_ms.get(clocks, math.inf) * _SPARE <= deadline_ms:
            return True
        return any(slow_ms * _worst_slowdown(point, clocks) <= deadline_ms for point, slow_ms in known)


def _bounds_ms(profile: Profile, steps: Steps) -> dict[Clocks, float]:
    """Latency with its margin, at the steps where the fit can be believed."""
    predictor = Predictor(profile)
    lowest = [rates[0] / (_REACH if len(rates) >= _RATES_FOR_A_CURVE else 1) for rates in profile.measured_steps().axes]
    return {
        clocks: predictor.predict(clocks).latency_ms * (1 + predictor.margin(clocks, DEFAULT_PERCENTILE))
        for clocks in steps
        if all(map(operator.ge, clocks, lowest))
    }


def _worst_slowdown(known: Clocks, clocks: Clocks) -> float:
    ratios = (known_mhz / mhz for known_mhz, mhz in zip(known, clocks) if 0 < mhz < known_mhz)
    return math.pow(max(ratios, default=1.0), _WORST_EXPONENT)


def _slow_ms(latencies_ms: Sequence[float]) -> float:
    """Three standard deviations above the mean: a few samples do not show the tail themselves."""
    return statistics.fmean(latencies_ms) + 3 * statistics.pstdev(latencies_ms)
