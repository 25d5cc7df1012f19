"""One quantity over the clocks: the form that cross-validates best, with its corrections."""

from __future__ import annotations

from typing import Any, NamedTuple, Sequence

import numpy as np

from governor.calibrate.fitting.forms import Array, Form, fit_form
from governor.calibrate.fitting.smoother import Smoother
from governor.model.fitted import Errors, Formula
from governor.model.forms import LatencyTerms

# Smoothing is cubic in the number of points. Points beyond these still shape the form and keep their own values.
_MAX_SMOOTHED = 200
_MAX_FOLDS = 12
_MIN_VALIDATED = 3
# No formula moves a measured value by more than this many of its standard errors.
_TRUST = 2.5


class Observations(NamedTuple):
    inputs: Array  # a row for each point: the arguments of the formula
    values: Array
    noise: Array  # the standard error of each value, as a fraction of it

    def take(self, rows: Array) -> Observations:
        return Observations(*(column[rows] for column in self))


class _Candidate(NamedTuple):
    smoother: Smoother
    form_misses: Array  # logs of predicted over measured, at points that were left out
    misses: Array  # the same with corrections
    surprises: Array  # those misses over their expected sizes


class Surface:
    def __init__(self, forms: Sequence[Form], seen: Observations) -> None:
        self.scale = float(seen.values.min() if forms[0].formula is LatencyTerms else seen.values.max())
        self._seen = seen._replace(values=seen.values / self.scale)
        self.smoothed = _spaced_rows(seen.inputs, _MAX_SMOOTHED)
        self._candidates = {form.name: self._validate(form) for form in forms}
        self._best = min(self._candidates.values(), key=lambda candidate: np.sum(candidate.misses**2))
        surprises = self._best.surprises
        self._doubt = max(float(np.sqrt(np.mean(surprises**2))), 1.0) if len(surprises) else 1.0

    @property
    def scatter(self) -> float:
        return self._best.smoother.scatter

    def terms(self, form: str) -> dict[str, float]:
        return self._candidates[form].smoother.trend.terms(self.scale)

    def formula(self) -> Formula:
        name = self._best.smoother.trend.form.name
        validated = len(self._best.misses) > 0
        form_errors: dict[Any, Errors] = {
            form: _errors(candidate.form_misses) for form, candidate in self._candidates.items() if validated
        }
        errors = _errors(self._best.misses) if validated else None
        return Formula(form=name, terms=self.terms(name), errors=errors, form_errors=form_errors)

    def plain(self, inputs: Array) -> Array:
        """The formula's values, with no correction."""
        return np.asarray(np.exp(self._best.smoother.trend.log(inputs)) * self.scale)

    def unmeasured(self, inputs: Array) -> tuple[Array, Array]:
        """The values at steps that were not measured, and their relative standard errors."""
        mean, variance = self._best.smoother.predict(inputs)
        return np.exp(mean) * self.scale, self._doubt * np.sqrt(variance + self.scatter**2)

    def measured(self) -> tuple[Array, Array]:
        """The same at the points. One with no noise keeps its value; others move towards their neighbours."""
        inputs, values, noise = self._seen
        mean, variance = self._best.smoother.predict(inputs)
        own_share = self.scatter**2 / (self.scatter**2 + noise**2)
        moved = np.clip((1 - own_share) * (mean - np.log(values)), -_TRUST * noise, _TRUST * noise)
        error = np.sqrt((1 - own_share) ** 2 * variance + own_share * noise**2)
        return values * np.exp(moved) * self.scale, error

    def _validate(self, form: Form) -> _Candidate:
        seen = self._seen.take(self.smoothed)
        smoother = Smoother(fit_form(form, *self._seen), *seen)
        count = len(seen.values) if len(seen.values) >= _MIN_VALIDATED else 0
        form_misses, misses, surprises = np.zeros((3, count))
        # Shuffled, since a sweep's own order could put a whole rate into one fold.
        folds = np.random.default_rng(0).permutation(count) % _MAX_FOLDS
        for fold in np.unique(folds):
            kept, (inputs, values, noise) = seen.take(folds != fold), seen.take(folds == fold)
            trend = fit_form(form, *kept, start=smoother.trend.values)
            mean, variance = Smoother(trend, *kept, sizes=smoother.sizes).predict(inputs)
            form_misses[folds == fold] = trend.log(inputs) - np.log(values)
            misses[folds == fold] = mean - np.log(values)
            surprises[folds == fold] = (mean - np.log(values)) / np.sqrt(variance + smoother.scatter**2 + noise**2)
        return _Candidate(smoother, form_misses, misses, surprises)


def _errors(misses: Array) -> Errors:
    percent = 100 * np.abs(np.expm1(np.minimum(misses, 50)))
    return Errors(median_percent=round(float(np.median(percent)), 3), worst_percent=round(float(percent.max()), 3))


def distances(first: Array, second: Array) -> Array:
    """In log rate, from each of `first` to each of `second`."""
    return np.asarray(np.sqrt(sum(np.log(first[:, axis, None] / second[:, axis]) ** 2 for axis in range(3))))


def _spaced_rows(inputs: Array, count: int) -> Array:
    """Up to `count` rows, each the furthest from those before it."""
    if len(inputs) <= count:
        return np.arange(len(inputs))
    rows, gaps = [len(inputs) - 1], np.full(len(inputs), np.inf)
    while len(rows) < count:
        # Plain rather than log rates, or the slow end would take most of the rows.
        gaps = np.minimum(gaps, np.linalg.norm(inputs[:, :3] - inputs[rows[-1], :3], axis=1))
        rows.append(int(gaps.argmax()))
    return np.array(rows)
