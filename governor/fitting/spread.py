"""The typical latency of each point, how well it is known, and how single inferences spread about it."""

from __future__ import annotations

import math
from typing import Sequence

import numpy as np
from scipy.special import stdtrit

from governor.fitting.forms import Array
from governor.model.fitted import Tail
from governor.model.profile import Point

PERCENTILES = (50.0, 60.0, 70.0, 80.0, 90.0, 95.0, 98.0, 99.0, 99.5, 99.9, 99.99, 99.999)

_MAD_TO_SIGMA = 1.4826
# Inferences further than this many deviations from the median count as if they were just this far.
_CLIP = 3.0
# A point's own spread counts as much as that of all the points once it has this many inferences.
_POOLED_WEIGHT = 30
# This puts two standard errors of the typical latency on top of p99, which lies about 2.5 deviations above it.
_ASSURANCE = 2 / 2.5
_MIN_REPEATS = 4
_MIN_SCALE = 1e-4
# The slowest few inferences, whose decay is carried on to percentiles that were never seen.
_TAIL_COUNT = 20
_TAIL_CLIP = 6.0
# The distance in log rate over which one step's spread says something about another's.
_REACH = 0.4


class Spread:
    """Arrays have an entry for each point. All but `typical_ms` are fractions of it."""

    def __init__(self, points: Sequence[Point]) -> None:
        samples = [np.array(point.latencies_ms) for point in points]
        counts = np.array([point.inferences for point in points], float)
        clipped = _clipped(samples)
        self.typical_ms = np.array([each.mean() for each in clipped])
        self._repeats = counts - 1
        self._variances = np.array([each.var(ddof=1) if len(each) > 1 else 0 for each in clipped]) / self.typical_ms**2
        self.measured = bool(self._repeats.sum() >= _MIN_REPEATS)
        self._pooled = self._repeats @ self._variances / max(self._repeats.sum(), 1)
        self.scale = self._blend(self._repeats * self._variances, self._repeats)
        # A repeat or two elsewhere is too little to doubt a lone value by.
        self.noise = np.where((counts > 1) | self.measured, self.scale / np.sqrt(counts), 0)
        each_point = zip(samples, self.typical_ms, np.maximum(self.scale, _MIN_SCALE))
        self._deviations = [_unshrunk(np.log(each / typical_ms)) / scale for each, typical_ms, scale in each_point]

    def assured_scale(self) -> Array:
        """With `scale` a percentile is right on average, and so too low at nearly half of the points."""
        return np.asarray(self.scale * (1 + _ASSURANCE / np.sqrt(self._repeats + 1)))

    def scale_near(self, others: Array, rates: Array, chosen: Array) -> Array:
        """The scale at the rates `others`, from the `chosen` points among those at `rates`."""
        distances = np.linalg.norm(np.log(others[:, None] / rates[chosen]), axis=2)
        weights = np.exp(-((distances / _REACH) ** 2)) * self._repeats[chosen]
        return self._blend(weights @ self._variances[chosen], weights.sum(axis=1))

    def _blend(self, squares: Array, repeats: Array) -> Array:
        scale = np.sqrt((squares + _POOLED_WEIGHT * self._pooled) / (repeats + _POOLED_WEIGHT))
        return np.asarray(np.maximum(scale, _MIN_SCALE * self.measured))

    def reach(self, percentile: float) -> float:
        """In logs, how far above its typical latency this percentile of a usual point's inferences lies."""
        deviations = np.sort(np.concatenate(self._deviations))
        return self._reach(deviations, percentile / 100) * math.sqrt(self._pooled) if self.measured else 0.0

    def tails(self, fit_freedom: int) -> list[Tail]:
        """`fit_freedom` is the degrees of freedom from which the fit's error is known."""
        deviations = np.sort(np.concatenate(self._deviations))
        spreads = [self._reach(deviations, percentile / 100) if self.measured else 0.0 for percentile in PERCENTILES]
        return [
            Tail(percentile, round(float(spread), 3), round(max(float(stdtrit(fit_freedom, percentile / 100)), 0), 3))
            for percentile, spread in zip(PERCENTILES, np.maximum.accumulate(spreads))
        ]

    def _reach(self, deviations: Array, share: float) -> float:
        """The worst of a normal curve and the measured tail, each moved out by its own standard error."""
        if share == 0.5 or not deviations.any():
            return 0.0
        repeats, count = self._repeats.sum(), len(deviations)
        normal = float(stdtrit(repeats, share)) * (1 + 1 / math.sqrt(2 * repeats)) * (self._pooled > 0)
        tail_count = min(_TAIL_COUNT, count // 4)
        beyond = (1 - share) * count
        beyond *= 1 - 1 / math.sqrt(max(beyond, _TAIL_COUNT))
        if beyond >= tail_count:
            return max(normal, float(np.quantile(deviations, 1 - beyond / count)))
        threshold = deviations[-tail_count - 1]
        excess = deviations[-tail_count:] - threshold
        decay = np.minimum(excess, _TAIL_CLIP * np.median(excess)).mean()
        return max(normal, float(threshold + decay * math.log(tail_count / beyond)))


def _clipped(samples: Sequence[Array]) -> list[Array]:
    """Their mean ignores outliers as a median would, and is more exact when there are few."""
    medians = [float(np.median(each)) for each in samples]
    offsets = [np.abs(_unshrunk(each / median - each.mean() / median)) for each, median in zip(samples, medians)]
    repeated = [np.median(each) for each in offsets if len(each)]
    pooled = np.median(repeated) if repeated else 0.0
    reaches = (
        _CLIP * _MAD_TO_SIGMA * max(pooled * median, np.median(np.abs(each - median)))
        for each, median in zip(samples, medians)
    )
    return [np.clip(each, median - reach, median + reach) for each, median, reach in zip(samples, medians, reaches)]


def _unshrunk(deviations: Array) -> Array:
    """A few samples lie closer to their own mean than to the true one; a lone sample says nothing."""
    count = len(deviations)
    return deviations * math.sqrt(count / (count - 1)) if count > 1 else deviations[:0]
