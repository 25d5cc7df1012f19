"""What the points so far say about every step, with its uncertainty. Values are logs, with an entry for each step."""

from __future__ import annotations

from typing import Callable, NamedTuple, Sequence

import numpy as np

from governor.fitting.fit import relative_rates
from governor.fitting.forms import Array, Form, fit_form, latency_forms, power_forms, power_inputs
from governor.fitting.smoother import Smoother
from governor.fitting.spread import Spread
from governor.fitting.surface import Observations
from governor.model.clocks import Clocks, Steps
from governor.model.forms import ASSUMED_POWER, LatencyTerms, PowerTerms
from governor.model.profile import Compute, Point

# Latency grows at worst in proportion as a clock falls, and a little faster near the lowest memory rates.
_WORST_EXPONENTS = (1.25, 1.0, 1.0)
# Beyond the measured rates a clock may begin to matter, which no fit can foresee. This is an error in its exponent.
_UNFORESEEN = 0.2
_USUAL_POWER_ERROR = 0.01


class Estimate(NamedTuple):
    mean: Array
    error: Array  # of the trend through the points
    scatter: float = 0.0  # what is particular to a step, and known only by measuring it

    @property
    def doubt(self) -> Array:
        return np.asarray(np.hypot(self.error, self.scatter))


class Belief:
    """`points` are merged."""

    def __init__(self, points: Sequence[Point], steps: Steps, compute: Compute) -> None:
        self._points = points
        self.steps = list(dict.fromkeys([*(point.clocks for point in points), *steps]))  # the measured ones first
        self.usable = np.array([clocks in steps for clocks in self.steps])
        self.measured = np.arange(len(self.steps)) < len(points)
        self.rates = relative_rates(self.steps, Clocks(*map(max, zip(*self.steps))), compute)
        self._varied = np.ptp(self.rates, axis=0) > 0
        self._spread = spread = Spread(points)
        self._unit_ms = spread.typical_ms.min()
        seen = Observations(self.rates[self.measured], spread.typical_ms / self._unit_ms, spread.noise)
        model = _smoothed(latency_forms(self._varied), seen)
        self._formula = LatencyTerms(**model.trend.terms(1.0))
        mean, error, scatter = _estimate(model, seen, self.rates, np.arange(len(points)))
        outside = np.maximum(np.log(seen.inputs.min(axis=0) / self.rates), 0).sum(axis=1)
        self.latency = Estimate(mean + np.log(self._unit_ms), np.hypot(error, _UNFORESEEN * outside), scatter)

    def tail(self, percentile: float) -> float:
        """From a step's typical latency to this percentile of its frames."""
        return self._spread.reach(percentile)

    def worst_latency(self) -> Array:
        """What no step can exceed, whatever the model: a measured step's, slowed as much as its clocks are."""
        falls = np.log(self.rates[self.measured] / self.rates[:, None]) * _WORST_EXPONENTS
        known = np.log(self._spread.typical_ms) + 2 * self._spread.noise
        return np.asarray((known + np.maximum(falls.max(axis=2), 0)).min(axis=1))

    def power(self, busy_share: Callable[[Array], Array] = np.ones_like) -> Estimate:
        """The mean, if frames of a latency in ms fill `busy_share` of the time."""
        shares = np.array([point.busy_fraction for point in self._points])
        found = self._power("power_w", "power_error_w", shares, busy_share(np.exp(self.latency.mean)))
        if found is None:
            assumed_w = PowerTerms(**ASSUMED_POWER).at(*np.column_stack([self.rates, np.ones((len(self.steps), 2))]).T)
            return Estimate(np.log(assumed_w), np.zeros(len(self.steps)))
        return found

    def idle_power(self) -> Estimate | None:
        return self._power("idle_power_w", "idle_error_w", np.zeros(len(self._points)), np.zeros(len(self.steps)))

    def _power(self, field: str, error_field: str, seen_shares: Array, shares: Array) -> Estimate | None:
        power_w, error_w = (
            np.array([getattr(each, name) for each in self._points], float) for name in (field, error_field)
        )
        rows = np.flatnonzero(~np.isnan(power_w))
        if len(rows) <= len(self._points) / 2:
            return None
        inputs = power_inputs(self.rates, np.exp(self.latency.mean) / self._unit_ms, self._formula)
        seen_inputs, unit_w = inputs[self.measured], power_w[rows].max()
        # Work and load are the last two inputs, and both fall with the share of the time that is busy.
        seen_inputs[:, 3:] *= seen_shares[:, None]
        inputs[:, 3:] *= shares[:, None]
        noise = np.where(np.isnan(error_w), np.minimum(self._spread.noise, _USUAL_POWER_ERROR), error_w / power_w)
        seen = Observations(seen_inputs, power_w / unit_w, noise).take(rows)
        model = _smoothed(power_forms(self._varied, working=bool(shares.any())), seen)
        mean, error, scatter = _estimate(model, seen, inputs, rows)
        return Estimate(mean + np.log(unit_w), error, scatter)


def _smoothed(forms: Sequence[Form], seen: Observations) -> Smoother:
    """By the most general form, as cross-validating the choice after every point would be slow."""
    return Smoother(fit_form(forms[-1], *seen), *seen)


def _estimate(model: Smoother, seen: Observations, inputs: Array, rows: Array) -> Estimate:
    """The steps in `rows` were measured, and keep as much of their own values as is not noise."""
    mean, variance = model.predict(inputs)
    own_share = model.scatter**2 / (model.scatter**2 + seen.noise**2)
    mean[rows] += own_share * (np.log(seen.values) - model.predict(seen.inputs)[0])
    variance[rows] = (1 - own_share) ** 2 * variance[rows] + own_share * seen.noise**2
    return Estimate(mean, np.sqrt(variance), model.scatter)
