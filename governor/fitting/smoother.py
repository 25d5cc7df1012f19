"""What a form misses, carried from measured steps to their neighbours: a Gaussian process on the log residuals."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from governor.fitting.forms import Array, Trend
from governor.model.forms import PowerTerms

# The distance in log rate over which a residual fades: about a doubling of the clock.
_REACH = 0.8
# The same for a rail's watts at rest, as a share of the highest rate: a voltage is level at low rates and then climbs.
_RAIL_REACH = 0.5
# The prior on the sizes of the kinds of residual: they are near one another, and anywhere around half a per cent.
_USUAL_SIZE = 0.005
_COMMON_WIDTH = 1.5
_OWN_WIDTH = 1.0
_SIZE_LIMITS = (1e-4, 1.0)
# Each memory rate has its own timings, so its bandwidth is this far off the trend. The size is fixed, because a form
# can pass through the few rates that were measured and hide it.
_TIMINGS = 0.015
# It has its own voltage too, which puts power off the trend by this share of the highest: at rest, and again at work.
_VOLTAGE = 0.015
# A steep form over a wide range has variances whose rounding errors exceed the residuals' own. This share of their
# sum counts as noise, which keeps the covariance positive definite and is far too small to matter otherwise.
_ROUNDING = 10 * np.finfo(float).eps


class Smoother:
    """`sizes` holds the standard deviation of each kind of residual; by default, those that best explain the points."""

    def __init__(self, trend: Trend, inputs: Array, observed: Array, noise: Array, sizes: Array | None = None) -> None:
        self.trend = trend
        self._inputs = inputs
        mean, self._slopes = trend.linearised(inputs)
        residuals = np.log(observed) - mean
        self._offsets = _own_offsets(trend, inputs)
        known = self._known(inputs, self._slopes, self._offsets)
        known += np.diag(noise**2 + _ROUNDING * np.trace(known))
        kinds = np.concatenate([_kinds(trend, inputs, inputs), [np.eye(len(inputs))]])
        self.sizes = _likeliest_sizes(residuals, known, kinds) if sizes is None else sizes
        self._factor = cho_factor(known + np.tensordot(self.sizes**2, kinds, 1))
        self._weights = cho_solve(self._factor, residuals)

    @property
    def scatter(self) -> float:
        """The size of what is particular to one step, and so cannot be told from its neighbours."""
        return float(self.sizes[-1])

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        """The log value at steps that were not measured, and its variance apart from the scatter."""
        mean, slopes = self.trend.linearised(inputs)
        shared = self.sizes[:-1] ** 2
        offsets = _own_offsets(self.trend, inputs)
        cross = self._known(inputs, slopes, offsets) + np.tensordot(shared, _kinds(self.trend, inputs, self._inputs), 1)
        explained = np.sum(cross.T * cho_solve(self._factor, cross.T), axis=0)
        own = shared.sum() * _unit(self.trend, inputs) ** 2
        variance = np.sum(slopes**2, axis=1) + np.sum(offsets**2, axis=1) + own - explained
        return mean + cross @ self._weights, np.maximum(variance, 0)

    def _known(self, inputs: Array, slopes: Array, offsets: Array) -> Array:
        """The covariance with the points that comes from the form's parameters and from sharing a memory rate."""
        same_rate = inputs[:, :1] == self._inputs[:, 0]
        return np.asarray(slopes @ self._slopes.T + same_rate * (offsets @ self._offsets.T))


def _own_offsets(trend: Trend, inputs: Array) -> Array:
    """How far, in logs, a memory rate is expected to put each value off the trend: a column for each cause."""
    if trend.form.formula is not PowerTerms:
        return _TIMINGS * trend.memory_share(inputs)[:, None]
    at_rest = _VOLTAGE / np.exp(trend.log(inputs))
    load = inputs[:, -1] * (not trend.form.resting)
    return np.column_stack([at_rest, at_rest * load])


def _unit(trend: Trend, inputs: Array) -> Array:
    """Residuals at rest are watts, and so a greater share of a lower power. The others are shares."""
    return np.asarray(np.exp(-trend.log(inputs))) if trend.form.resting else np.ones(len(inputs))


def _kinds(trend: Trend, first: Array, second: Array) -> Array:
    """How alike two steps' residuals are, for each cause that steps can share."""
    alike = _resting_kinds(first, second) if trend.form.resting else _working_kinds(first, second)
    return np.asarray(alike * np.outer(_unit(trend, first), _unit(trend, second)))


def _resting_kinds(first: Array, second: Array) -> Array:
    """Each clock adds watts on its own rail, whatever the others do."""
    return np.array([_smooth(np.abs(first[:, axis, None] - second[:, axis]) / _RAIL_REACH) for axis in range(3)])


def _working_kinds(first: Array, second: Array) -> Array:
    memory, compute, other = (np.log(first[:, axis, None] / second[:, axis]) / _REACH for axis in range(3))
    return np.array(
        [
            _smooth(np.sqrt(memory**2 + compute**2 + other**2)),
            # The balance of memory and compute decides which layers wait for which.
            _smooth(np.abs(memory - compute)),
            # Each clock bends in its own way, and sets its own voltage.
            np.exp(-2 * np.abs(memory)) * _smooth(np.hypot(compute, other) / 2),
            (np.exp(-np.abs(compute)) + np.exp(-np.abs(other))) / 2,
        ]
    )


def _smooth(distance: Array) -> Array:
    """The Matérn 3/2 correlation."""
    scaled = np.sqrt(3) * distance
    return np.asarray((1 + scaled) * np.exp(-scaled))


def _likeliest_sizes(residuals: Array, known: Array, kinds: Array) -> Array:
    precision = np.linalg.inv(_COMMON_WIDTH**2 + _OWN_WIDTH**2 * np.eye(len(kinds)))
    usual = np.full(len(kinds), np.log(_USUAL_SIZE))

    def cost(log_sizes: Array) -> tuple[float, Array]:
        variances = np.exp(2 * log_sizes)
        factor = cho_factor(known + np.tensordot(variances, kinds, 1))
        inverse = cho_solve(factor, np.eye(len(residuals)))
        weights, pull = inverse @ residuals, precision @ (log_sizes - usual)
        value = residuals @ weights / 2 + np.log(np.diag(factor[0])).sum() + (log_sizes - usual) @ pull / 2
        return value, variances * np.tensordot(kinds, inverse - np.outer(weights, weights), 2) + pull

    bounds = [np.log(_SIZE_LIMITS)] * len(kinds)
    return np.asarray(np.exp(minimize(cost, usual, jac=True, bounds=bounds, options={"ftol": 1e-5}).x))
