"""Which step to measure next: every memory rate, a few GPU and CPU rates, and only until the error is small."""

from __future__ import annotations

import math
from typing import Callable, Sequence

import numpy as np

from governor.fitting.fit import relative_rates
from governor.fitting.forms import Array, Form, fit_form, latency_forms, power_forms, power_inputs
from governor.fitting.points import merge
from governor.fitting.smoother import Smoother
from governor.fitting.spread import Spread
from governor.fitting.surface import Observations
from governor.model.clocks import Clocks, Steps
from governor.model.forms import LatencyTerms
from governor.model.profile import Compute, Point
from governor.model.thinning import spread_over

_GPU_AND_CPU_RATES = 8
# The sweep ends when no step's latency, power or idle power has a standard error above this.
_TARGET_ERROR = 0.006
_LEAST_POINTS_A_CLOCK = 6
_MOST_POINTS_A_CLOCK = 12
# Slow steps take longer to measure, but only in part: settling and idle power cost the same everywhere.
_COST_EXPONENT = 0.25


def expected_points(steps: Steps) -> int:
    """The most that a sweep takes; a quiet board needs fewer."""
    return min(max(_MOST_POINTS_A_CLOCK * _varied(steps), len(steps.emc_mhz) + 4), math.prod(map(len, steps.axes)))


def next_clocks(
    points: Sequence[Point], steps: Steps, compute: Compute = "gpu", allowed: Callable[[Clocks], bool] | None = None
) -> Clocks | None:
    """None when the points are enough, or nothing that is `allowed` is left."""
    if compute == "cpu":
        steps = Steps(steps.emc_mhz, steps.gpu_mhz[:1], steps.cpu_mhz)
    points = merge(points)
    measured = {point.clocks for point in points}
    left = [clocks for clocks in steps if clocks not in measured and (allowed is None or allowed(clocks))]
    if not left or not points:
        return left[-1] if left else None
    candidates, needed = _candidates(left, measured, steps)
    # The margin allows for an `allowed` that opens up a little at a time.
    if len(points) >= expected_points(steps) * (2 if needed else 1):
        return None
    highest = Clocks(*map(max, steps.top, *measured))
    seen = relative_rates((point.clocks for point in points), highest, compute)
    unseen = relative_rates(candidates, highest, compute)
    if len(points) < _LEAST_POINTS_A_CLOCK * _varied(steps):
        return candidates[int(_gaps(unseen, seen).argmax())]
    errors, latency = _uncertainty(points, seen, unseen)
    if errors.max() <= _TARGET_ERROR and not needed:
        return None
    return candidates[int(np.argmax(errors / latency**_COST_EXPONENT))]


def _varied(steps: Steps) -> int:
    return sum(len(rates) > 1 for rates in steps.axes)


def _candidates(left: Sequence[Clocks], measured: set[Clocks], steps: Steps) -> tuple[list[Clocks], bool]:
    """The steps to choose from, and whether they add a memory rate or widen the range, which must be done first."""
    seen, reach = Steps.spanning(measured), Steps.spanning(left)
    ends = [
        {rate for rate in (rates[0], rates[-1]) if not known[0] <= rate <= known[-1]}
        for rates, known in zip(reach.axes, seen.axes)
    ]
    missing = [set(reach.emc_mhz) - set(seen.emc_mhz), *ends[1:]]
    gpu, cpu = (spread_over(rates, _GPU_AND_CPU_RATES) | end for rates, end in zip(steps.axes[1:], ends[1:]))
    needed = [clocks for clocks in left if any(rate in rates for rate, rates in zip(clocks, missing))]
    pool = needed or left
    return [clocks for clocks in pool if clocks.gpu_mhz in gpu and clocks.cpu_mhz in cpu] or list(pool), bool(needed)


def _gaps(unseen: Array, seen: Array) -> Array:
    """How far each candidate is from the points so far, with every clock's range counted as equal."""
    spans = np.maximum(np.ptp(np.sqrt(np.vstack([seen, unseen])), axis=0), 1e-9)
    return np.asarray(np.linalg.norm((np.sqrt(unseen)[:, None] - np.sqrt(seen)) / spans, axis=2).min(axis=1))


def _uncertainty(points: Sequence[Point], seen: Array, unseen: Array) -> tuple[Array, Array]:
    """The worst standard error of latency, power and idle power at each candidate, and its relative latency."""
    varied = np.ptp(seen, axis=0) > 0
    spread = Spread(points)
    latency = spread.typical_ms / spread.typical_ms.min()
    model = _smoothed(latency_forms(varied), Observations(seen, latency, spread.noise))
    log_expected, variance = model.predict(unseen)
    expected = np.exp(log_expected)
    formula = LatencyTerms(**model.trend.terms(1.0))
    for working, fields in ((True, ("power_w", "power_error_w")), (False, ("idle_power_w", "idle_error_w"))):
        power_w, error_w = (np.array([getattr(point, field) for point in points], float) for field in fields)
        powered = ~np.isnan(power_w)
        if powered.sum() > len(points) / 2:
            noise = np.where(np.isnan(error_w), spread.noise, error_w / power_w)
            power = Observations(power_inputs(seen, latency, formula), power_w / power_w[powered].max(), noise)
            model = _smoothed(power_forms(varied, working), power.take(powered))
            variance = np.maximum(variance, model.predict(power_inputs(unseen, expected, formula))[1])
    return np.sqrt(variance), expected


def _smoothed(forms: Sequence[Form], seen: Observations) -> Smoother:
    """By the most general form, as cross-validating the choice after every point would be slow."""
    return Smoother(fit_form(forms[-1], *seen), *seen)
