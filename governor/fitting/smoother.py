"""What a form misses, carried from measured steps to their neighbours: a Gaussian process on the log residuals."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from governor.fitting.forms import Array, Trend

# The distance in log rate over which a residual fades: about a doubling of the clock.
_REACH = 0.8
# The prior on the sizes of the kinds of residual: they are near one another, and anywhere around half a per cent.
_USUAL_SIZE = 0.005
_COMMON_WIDTH = 1.5
_OWN_WIDTH = 1.0
_SIZE_LIMITS = (1e-4, 1.0)
_KINDS = 5
# Each memory rate has its own timings, so its bandwidth is this far off the trend. The size is fixed, because a form
# can pass through the few rates that were measured and hide it.
_TIMINGS = 0.015
# It has its own voltage too, which puts idle power off the trend by this share of the highest.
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
        self._timings = _own_offset(trend, inputs)
        known = self._known(inputs, self._slopes, self._timings)
        known += np.diag(noise**2 + _ROUNDING * np.trace(known))
        kinds = np.concatenate([_shared_kinds(inputs, inputs), [np.eye(len(inputs))]])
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
        timings = _own_offset(self.trend, inputs)
        cross = self._known(inputs, slopes, timings) + np.tensordot(shared, _shared_kinds(inputs, self._inputs), 1)
        explained = np.sum(cross.T * cho_solve(self._factor, cross.T), axis=0)
        variance = np.sum(slopes**2, axis=1) + timings**2 + shared.sum() - explained
        return mean + cross @ self._weights, np.maximum(variance, 0)

    def _known(self, inputs: Array, slopes: Array, timings: Array) -> Array:
        """The covariance with the points that comes from the form's parameters and from sharing a memory rate."""
        same_rate = inputs[:, :1] == self._inputs[:, 0]
        return np.asarray(slopes @ self._slopes.T + same_rate * np.outer(timings, self._timings))


def _own_offset(trend: Trend, inputs: Array) -> Array:
    """How far, in logs, a memory rate is expected to put each value off the trend."""
    if trend.form.resting:
        return np.asarray(_VOLTAGE / np.exp(trend.log(inputs)))
    return _TIMINGS * trend.memory_share(inputs)


def _shared_kinds(first: Array, second: Array) -> Array:
    """How alike two steps' residuals are, for each cause that steps can share."""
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
    precision = np.linalg.inv(_COMMON_WIDTH**2 + _OWN_WIDTH**2 * np.eye(_KINDS))
    usual = np.full(_KINDS, np.log(_USUAL_SIZE))

    def cost(log_sizes: Array) -> tuple[float, Array]:
        variances = np.exp(2 * log_sizes)
        factor = cho_factor(known + np.tensordot(variances, kinds, 1))
        inverse = cho_solve(factor, np.eye(len(residuals)))
        weights, pull = inverse @ residuals, precision @ (log_sizes - usual)
        value = residuals @ weights / 2 + np.log(np.diag(factor[0])).sum() + (log_sizes - usual) @ pull / 2
        return value, variances * np.tensordot(kinds, inverse - np.outer(weights, weights), 2) + pull

    bounds = [np.log(_SIZE_LIMITS)] * _KINDS
    return np.asarray(np.exp(minimize(cost, usual, jac=True, bounds=bounds, options={"ftol": 1e-5}).x))
