"""How much slower than its profile a hold runs, and how much to allow for.

Everything is the logarithm of measured over predicted latency, so one estimate serves every step.
"""

from __future__ import annotations

import math
from statistics import NormalDist, median

# The spread assumed at first for a profile that has no margin of its own.
_ASSUMED_SPREAD = 0.02
_LEAST_SPREAD = 0.002
# A report this far from the profile is in the wrong unit, or is no inference.
_FURTHEST = math.log(300)
# Aiming at exactly the allowed miss rate would exceed it in half of all runs.
_AIMED_SHARE_OF_MISSES = 0.6

# Memories, in reports.
_LEVEL_MEMORY = 256
_TREND_MEMORY = 8
_SPREAD_MEMORY = 1024
_PRIOR_WEIGHT = 8

_SURPRISE_SPREADS = 3.0
_TREND_SPREADS = 0.9  # three and a half standard deviations of the short filter
# This many surprises in a row are a new level; fewer are outliers.
_RUN_UP, _RUN_DOWN = 3, 5
_ALARM_SPREADS = 2.0
_ALARM_REPORTS = 3

# The allowance falls to its recent peak: soon after a real change, and otherwise too seldom for noise to move clocks.
_QUICK_REVIEW, _SLOW_REVIEW = 16, 96
_REAL_CHANGE = 0.02
_WHOLE_DESCENT = 0.04

_LEAST_TAIL_RANK = 4
_LEAST_TAIL_WINDOW = 200
# One sample decides the tail, so it counts only as far as chance does not explain it.
_TAIL_NOISE_SPREADS = 0.3
# A tail longer than a bell curve's is also less well known.
_LONG_TAIL_EXTRA = 0.01


class _Tail:
    """A percentile of the recent errors. Real latencies have longer tails than a bell curve; this assumes no shape."""

    def __init__(self, miss_rate: float) -> None:
        self.value = 0.0
        self._rank = max(_LEAST_TAIL_RANK, round(_LEAST_TAIL_WINDOW * miss_rate))
        self._window = self._rank / miss_rate
        self._kept = self._rank + 2 * _LEAST_TAIL_RANK  # spares, to move up as larger ones expire
        self._largest: list[tuple[float, int]] = []
        self._least = 0.0
        self._expiry = math.inf

    def add(self, error: float, count: int) -> None:
        if error <= self._least and count < self._expiry:
            return
        live = (entry for entry in self._largest if entry[1] + self._window > count)
        self._largest = sorted((*live, (error, count)), reverse=True)[: self._kept]
        self._least = self._largest[-1][0] if len(self._largest) == self._kept else 0.0
        self._expiry = min(seen for _, seen in self._largest) + self._window
        self.value = self._largest[self._rank - 1][0] if len(self._largest) >= self._rank else 0.0


class Slowdown:
    def __init__(self, percentile: float, profile_margin: float, margin_is_fixed: bool) -> None:
        self.count = 0
        self.level = 0.0
        self.alarm = -math.inf  # a short-lived allowance after a miss
        self._trend = 0.0
        self._level_weight = 2
        self._run: list[float] = []
        self._alarm_until = 0
        self.aim(percentile, profile_margin, margin_is_fixed)

    def aim(self, percentile: float, profile_margin: float, margin_is_fixed: bool) -> None:
        """Start from the profile's margin, keeping what is known of the level."""
        miss_rate = (1 - percentile / 100) * _AIMED_SHARE_OF_MISSES
        margin = math.log1p(profile_margin)
        self._z = NormalDist().inv_cdf(1 - miss_rate)
        self._fixed_margin = margin if margin_is_fixed else None
        self._spread = max(margin / self._z, _LEAST_SPREAD) if margin and not margin_is_fixed else _ASSUMED_SPREAD
        self._spread_weight = _PRIOR_WEIGHT
        # Reports say little about a tail until there are enough to have met it, so the first margin fades slowly.
        self._prior = self._margin = self._z * self._spread
        self._fade = self._prior * miss_rate
        self._tail = _Tail(miss_rate)
        self.allowance = self.level + margin  # a step is safe if its latency times e^allowance fits
        self._quick_peak = self._slow_peak = -math.inf
        self._slow_review_at = self.count + _SLOW_REVIEW

    def add(self, ratio: float, missed: bool, crowding: float = 0.0) -> None:
        """`crowding` is the most that waiting for other holds can have added to `ratio`."""
        if not -_FURTHEST < ratio < _FURTHEST:
            return
        gate = max(_SURPRISE_SPREADS * self._spread, self._margin)
        if crowding:
            # Only an inference that ran alone, or was shared throughout, tells how fast the board is.
            if ratio - self.level > crowding / 2:
                ratio -= crowding
                if ratio - self.level < -gate:
                    return
            elif ratio - self.level > gate:
                return
        self.count += 1
        error = ratio - self.level
        if self._run and (abs(error) <= gate or (error > 0) != (self._run[0] > self.level)):
            self._end_run(gate)
        if abs(error) <= gate:
            self._tail.add(error, self.count)
            self._absorb(error)
        else:
            self._extend_run(ratio)
        # At a low percentile some misses are ordinary noise, which the client has accepted.
        if (missed and error > _ALARM_SPREADS * self._spread) or (error > 0 and len(self._run) > 1):
            self.alarm = max(self.alarm, ratio + self._z * self._spread)
            self._alarm_until = self.count + _ALARM_REPORTS
        elif self.count >= self._alarm_until:
            self.alarm = -math.inf
        self._update_allowance()

    def _absorb(self, error: float) -> None:
        if self._spread_weight < _SPREAD_MEMORY:
            self._spread_weight += 1
        if self._level_weight < _LEVEL_MEMORY:
            self._level_weight += 1
        variance = self._spread * self._spread
        self._spread = max(math.sqrt(variance + (error * error - variance) / self._spread_weight), _LEAST_SPREAD)
        self._trend += (self.level + error - self._trend) / min(self._level_weight, _TREND_MEMORY)
        self.level += error / self._level_weight
        if abs(self._trend - self.level) > _TREND_SPREADS * self._spread:
            self.level, self._level_weight = self._trend, _TREND_MEMORY

    def _extend_run(self, ratio: float) -> None:
        if not self._run:
            # Only a run's first report is unforeseen. If runs keep coming, the tail grows to cover them.
            self._tail.add(ratio - self.level, self.count)
        self._run.append(ratio)
        if len(self._run) >= (_RUN_UP if ratio > self.level else _RUN_DOWN):
            self.level = self._trend = median(self._run)
            self._level_weight = len(self._run)
            self._run.clear()

    def _end_run(self, gate: float) -> None:
        for ratio in self._run:
            self._absorb(math.copysign(gate, ratio - self.level))
        self._run.clear()

    def _update_allowance(self) -> None:
        self._prior -= self._fade
        bell = self._z * self._spread * (1 + 0.5 / self._level_weight)
        beyond = max(self._tail.value - _TAIL_NOISE_SPREADS * self._spread - bell, 0.0)
        self._margin = max(bell + beyond + min(beyond, _LONG_TAIL_EXTRA), self._prior)
        needed = self.level + (self._margin if self._fixed_margin is None else self._fixed_margin)
        if needed > self._quick_peak:
            self._quick_peak = needed
            self.allowance = max(self.allowance, needed)
        if self.count % _QUICK_REVIEW == 0:
            self._review()

    def _review(self) -> None:
        peak, self._quick_peak = self._quick_peak, -math.inf
        self._slow_peak = max(self._slow_peak, peak)
        if self.allowance - peak <= max(_REAL_CHANGE, self._spread):
            if self.count < self._slow_review_at:
                return
            peak = self._slow_peak
        # Half the way at a time: a profile that is far off in level is probably off in shape too.
        self.allowance = max(peak, self.allowance - max((self.allowance - peak) / 2, _WHOLE_DESCENT))
        self._slow_peak, self._slow_review_at = -math.inf, self.count + _SLOW_REVIEW
