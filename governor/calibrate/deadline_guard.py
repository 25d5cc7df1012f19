"""Which steps a live application can be measured at without missing its deadline."""

from __future__ import annotations

import contextlib
import math
import statistics
from typing import Sequence

from governor.calibrate.fitting.fit import fit_profile
from governor.errors import InputError
from governor.model.clocks import Clocks
from governor.model.plan import DEFAULT_PERCENTILE
from governor.model.predictor import Predictor
from governor.model.profile import Point, Setup

# Latency grows at worst in proportion as the clocks fall, and a little faster near the lowest memory rates.
_WORST_EXPONENT = 1.2
# The fit is believed this far below the measured rates, which spans the gaps between a TX1's memory rates,
# on a clock with enough rates to show a curve, and with this much to spare.
_REACH = 1.7
_RATES_FOR_A_CURVE = 3
_SPARE = 1.05


class DeadlineGuard:
    """Allows more as points arrive, so the sweep works its way down from the top clocks."""

    def __init__(self, points: Sequence[Point], setup: Setup, deadline_ms: float) -> None:
        self._deadline_ms = deadline_ms
        self._slow_ms = {point.clocks: _slow_ms(point.latencies_ms) for point in points}
        measured = (set(rates) for rates in zip(*self._slow_ms))
        self._lowest = [min(rates) / (_REACH if len(rates) >= _RATES_FOR_A_CURVE else 1) for rates in measured]
        self._predictor = None
        with contextlib.suppress(InputError):  # too few points so far
            self._predictor = Predictor(fit_profile(points, setup))

    def allows(self, clocks: Clocks) -> bool:
        return self._worst_case_ms(clocks) <= self._deadline_ms or self._fit_allows(clocks)

    def _worst_case_ms(self, clocks: Clocks) -> float:
        return min(slow_ms * _worst_slowdown(known, clocks) for known, slow_ms in self._slow_ms.items())

    def _fit_allows(self, clocks: Clocks) -> bool:
        if self._predictor is None or any(rate < lowest for rate, lowest in zip(clocks, self._lowest)):
            return False
        margin = self._predictor.margin(clocks, DEFAULT_PERCENTILE)
        return self._predictor.predict(clocks).latency_ms * (1 + margin) * _SPARE <= self._deadline_ms


def _worst_slowdown(known: Clocks, clocks: Clocks) -> float:
    ratios = (known_mhz / mhz for known_mhz, mhz in zip(known, clocks) if 0 < mhz < known_mhz)
    return math.pow(max(ratios, default=1.0), _WORST_EXPONENT)


def _slow_ms(latencies_ms: Sequence[float]) -> float:
    """Three standard deviations above the mean: a few samples do not show the tail themselves."""
    return statistics.fmean(latencies_ms) + 3 * statistics.pstdev(latencies_ms)
