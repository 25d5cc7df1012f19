"""One quantity over the clocks: the form that cross-validates best, with its corrections."""

from __future__ import annotations

import contextlib
from typing import NamedTuple, Sequence

import numpy as np

from governor.fitting.forms import Array, Form, fit_form
from governor.fitting.smoother import Smoother
from governor.model.fitted import Errors, Formula
from governor.model.forms import LatencyTerms

# Smoothing is cubic in the number of points. Points beyond these still shape the form and keep their own values.
_MAX_SMOOTHED = 200
_MAX_FOLDS = 12
_MIN_VALIDATED = 3
# No formula moves a measured value by more than this many of its standard errors.
_TRUST = 2.5
# Half of what the likelihood of the misses would give, since the folds share most of their points.
_DECISIVENESS = 0.25
_NEGLIGIBLE = 0.01
_TIE = 1e-12
# A few points can lie on a form by luck. Errors allow for one more point that would have missed by this much.
_LUCK = 0.015
# On real boards what is particular to a step is mostly delay, with a tail about twice as long as a normal one. Nor
# may the worst miss among the points be more than the second figure's standard errors: p99 lies well beyond them all.
_SLOW_TAIL, _WORST_SCORE = 2.0, 1.6


class Observations(NamedTuple):
    inputs: Array  # a row for each point: the arguments of the formula
    values: Array
    noise: Array  # the standard error of each value, as a fraction of it

    def take(self, rows: Array) -> Observations:
        return Observations(*(column[rows] for column in self))


class _Candidate(NamedTuple):
    smoother: Smoother
    # Each of these is for the points as they were left out in turn.
    form_misses: Array  # logs of the form's value over the measured one
    misses: Array  # the same with corrections
    variances: Array  # of those misses, as expected


class Surface:
    """The best form gives the formula. Close rivals have a say in the corrections, as few points cannot part them."""

    def __init__(self, forms: Sequence[Form], seen: Observations, strays: Array | float = 0.0) -> None:
        """A point counts as if its noise were greater by `strays`, but keeps its own value and widens the errors."""
        self._scale = float(seen.values.min() if forms[0].formula is LatencyTerms else seen.values.max())
        self._seen = seen._replace(values=seen.values / self._scale)
        self._heeded = self._seen._replace(noise=np.hypot(seen.noise, strays))
        self.smoothed = _spaced_rows(seen.inputs, _MAX_SMOOTHED)
        self._candidates = self._validate_all(forms)
        misses, variances = np.array([(each.misses, each.variances) for each in self._candidates]).swapaxes(0, 1)
        squares = np.sum(misses**2, axis=1) + _TIE
        weights = (squares.min() / squares) ** (misses.shape[1] * _DECISIVENESS)
        weights[weights < _NEGLIGIBLE] = 0
        self._weights = weights / weights.sum()
        self._trend = self._candidates[weights.argmax()].smoother.trend
        self.scatter = float(self._weights @ [each.smoother.scatter for each in self._candidates])
        self._misses, variance = self._mix(misses, variances)
        # Errors are widened where the points that were left out missed by more than expected.
        scores = self._misses**2 / variance
        self._doubt = float(
            np.sqrt(max(scores.sum() / max(len(scores), 1), scores.max(initial=0) / _WORST_SCORE**2, 1.0))
        )

    def formula(self) -> Formula:
        formula = Formula(form=self._trend.form.name, terms=self._trend.terms(self._scale))
        if not len(self._misses):
            return formula
        by_form = {each.smoother.trend.form.name: _errors(each.form_misses) for each in self._candidates}
        return formula.model_copy(update={"errors": _errors(self._misses), "form_errors": by_form})

    def plain(self, inputs: Array) -> Array:
        """The formula's values, with no correction."""
        return np.asarray(np.exp(self._trend.log(inputs)) * self._scale)

    def unmeasured(self, inputs: Array) -> tuple[Array, Array]:
        """The values at steps that were not measured, and their relative standard errors."""
        mean, variance = self._predict(inputs)
        variance = self._doubt**2 * (variance + (_SLOW_TAIL * self.scatter) ** 2) + _LUCK**2 / len(self._seen.values)
        return np.exp(mean) * self._scale, np.sqrt(variance)

    def measured(self) -> tuple[Array, Array]:
        """The same at the points. One with no noise keeps its value; others move towards their neighbours."""
        inputs, values, noise = self._seen
        mean, variance = self._predict(inputs)
        own_share = self.scatter**2 / (self.scatter**2 + noise**2)
        if self._trend.form.resting:
            # Nothing at rest is particular to one step, so the scatter is the sensor's, as when it rounds.
            noise, own_share = np.hypot(noise, self.scatter * (noise > 0)), 1.0 * (noise == 0)
        moved = np.clip((1 - own_share) * (mean - np.log(values)), -_TRUST * noise, _TRUST * noise)
        error = np.sqrt((1 - own_share) ** 2 * variance + own_share * noise**2)
        return values * np.exp(moved) * self._scale, error

    def _predict(self, inputs: Array) -> tuple[Array, Array]:
        predictions = np.zeros((len(self._weights), 2, len(inputs)))
        for index in np.flatnonzero(self._weights).tolist():
            predictions[index] = self._candidates[index].smoother.predict(inputs)
        return self._mix(*predictions.swapaxes(0, 1))

    def _mix(self, means: Array, variances: Array) -> tuple[Array, Array]:
        mean = self._weights @ means
        return mean, self._weights @ (variances + (means - mean) ** 2)

    def _validate_all(self, forms: Sequence[Form]) -> list[_Candidate]:
        """A form that cannot be fitted is left out, as long as another can."""
        candidates = []
        for form in forms:
            with contextlib.suppress(np.linalg.LinAlgError):
                candidates.append(self._validate(form))
        if not candidates:
            raise np.linalg.LinAlgError("no form can be fitted")
        return candidates

    def _validate(self, form: Form) -> _Candidate:
        seen, own_noise = self._heeded.take(self.smoothed), self._seen.noise[self.smoothed]
        smoother = Smoother(fit_form(form, *self._heeded), *seen)
        count = len(seen.values) if len(seen.values) >= _MIN_VALIDATED else 0
        form_misses, misses, variances = np.zeros((3, count))
        # Shuffled, since a sweep's own order could put a whole rate into one fold.
        folds = np.random.default_rng(0).permutation(count) % _MAX_FOLDS
        for fold in np.unique(folds):
            out = folds == fold
            kept, (inputs, values, _) = seen.take(~out), seen.take(out)
            trend = fit_form(form, *kept, start=smoother.trend.values)
            mean, variance = Smoother(trend, *kept, sizes=smoother.sizes).predict(inputs)
            form_misses[out], misses[out] = trend.log(inputs) - np.log(values), mean - np.log(values)
            variances[out] = variance + smoother.scatter**2 + own_noise[out] ** 2
        return _Candidate(smoother, form_misses, misses, variances)


def _errors(misses: Array) -> Errors:
    percent = 100 * np.abs(np.expm1(np.minimum(misses, 50)))
    return Errors(median_percent=round(float(np.median(percent)), 3), worst_percent=round(float(percent.max()), 3))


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
