"""Busy and idle power, from whatever was measured: both, their mean over a period, busy power alone, or nothing."""

from __future__ import annotations

from typing import Literal, NamedTuple, Sequence

import numpy as np
from scipy.optimize import nnls

from governor.fitting.forms import Array, power_forms
from governor.fitting.surface import Observations, Surface
from governor.model.fitted import Formula, IdleBasis
from governor.model.forms import ASSUMED_POWER, PowerTerms
from governor.model.idle import AssumedIdle
from governor.model.profile import Point

_MIN_POWERED = 4
# For idle power that comes with no error of its own: it is sampled for a much shorter time than busy power.
_IDLE_NOISE = 2.0
# Gaps shorter than this share of the time say nothing about idle power.
_MIN_IDLE_SHARE = 0.1
# A mean over a period hardly shows how power splits, so the split leans on inference adding about half to idle power.
_USUAL_EXTRA = 0.5
_EXTRA_WIDTH = 0.3
_MEAN_ERROR = 0.01


class FittedQuantity(NamedTuple):
    """A formula, its own values at the points followed by the nodes, and the best estimates there."""

    formula: Formula
    plain: Array
    best: Array


class Power(NamedTuple):
    busy: FittedQuantity
    idle: FittedQuantity
    basis: Literal["measured", "assumed"]
    idle_basis: IdleBasis


class PowerFitter:
    """`inputs` and `latency_ms` are for the points, then the nodes. `noise` is for points that do not give theirs."""

    def __init__(self, points: Sequence[Point], inputs: Array, latency_ms: Array, noise: Array) -> None:
        self._inputs = inputs
        self._varied = np.ptp(inputs[:, :3], axis=0) > 0
        self._rows = np.flatnonzero([point.power_w is not None for point in points])
        self._enough = len(self._rows) >= min(_MIN_POWERED, len(points))
        powered = [point for point in points if point.power_w is not None]
        self._clocks = [point.clocks for point in powered]
        self._mean_w = np.array([point.power_w for point in powered], float)
        given_w = np.array([point.power_error_w for point in powered], float)
        self._error_w = np.where(np.isnan(given_w), noise[self._rows] * self._mean_w, given_w)
        # Plans count the typical latency as busy, so the same must be done here to give back the measured energy.
        shares = [point.busy_fraction * latency_ms[row] / point.mean_ms for row, point in zip(self._rows, powered)]
        self._busy_share = np.where([point.busy_fraction < 1 for point in powered], np.minimum(shares, 1), 1)
        self._idle_w = np.array([point.idle_power_w for point in powered], float)
        self._idle_error_w = np.array([point.idle_error_w for point in powered], float)

    def fit(self, board: str, given_idle_w: float | None = None) -> Power:
        if not self._enough:
            return self._assumed()
        idle_basis: IdleBasis
        if given_idle_w:
            idle, idle_basis = self._given("given", {"static_w": given_idle_w}), "given"
        elif not np.isnan(self._idle_w).all():
            idle, idle_basis = self._idle(self._idle_w), "measured"
        elif self._busy_share.min() < 1 - _MIN_IDLE_SHARE:
            idle, idle_basis = self._idle(self._split_idle_w()), "inferred"
            # Its errors would be against our own split, which says nothing about the board.
            idle = idle._replace(formula=Formula(form=idle.formula.form, terms=idle.formula.terms))
        else:
            # Plans look the assumption up afresh. Here it only accounts for the short gaps in each point's mean.
            assumed = AssumedIdle(board, dict(zip(self._clocks, self._mean_w.tolist())))
            idle, idle_basis = self._given("assumed", {"static_w": assumed.at(max(self._clocks))}), "assumed"
            idle.best[self._rows] = [assumed.at(clocks) for clocks in self._clocks]
        idle_w = idle.best[self._rows] = np.minimum(idle.best[self._rows], self._mean_w)
        busy_w = idle_w + (self._mean_w - idle_w) / self._busy_share
        seen = Observations(self._inputs[self._rows], busy_w, self._error_w / self._busy_share / busy_w)
        return Power(self._quantity(Surface(power_forms(self._varied), seen), self._rows), idle, "measured", idle_basis)

    def _idle(self, idle_w: Array) -> FittedQuantity:
        given = self._idle_error_w / idle_w
        noise = np.where(np.isnan(given), _IDLE_NOISE * self._error_w / self._mean_w, given)
        seen = Observations(self._inputs[self._rows], idle_w, noise)
        known = ~np.isnan(idle_w)
        return self._quantity(Surface(power_forms(self._varied, working=False), seen.take(known)), self._rows[known])

    def _quantity(self, surface: Surface, rows: Array) -> FittedQuantity:
        best = surface.unmeasured(self._inputs)[0]
        best[rows] = surface.measured()[0]
        return FittedQuantity(surface.formula(), surface.plain(self._inputs), best)

    def _split_idle_w(self) -> Array:
        """Fit mean = idle + busy share × extra, and give each point's mean the fitted proportions."""
        idle, extra = (self._columns(working) / self._mean_w[:, None] for working in (False, True))
        means = np.hstack([idle, extra * self._busy_share[:, None]]) / _MEAN_ERROR
        leaning = np.hstack([-_USUAL_EXTRA * idle, extra]) / _EXTRA_WIDTH
        targets = np.repeat([1 / _MEAN_ERROR, 0], len(means))
        weights = nnls(np.vstack([means, leaning]), targets, maxiter=10_000)[0]
        idle_share = idle @ weights[: idle.shape[1]] / (means @ weights * _MEAN_ERROR)
        return np.asarray(self._mean_w * np.clip(idle_share, _MEAN_ERROR, 1))

    def _columns(self, working: bool) -> Array:
        names = power_forms(self._varied, working)[-1].free
        return np.column_stack([PowerTerms(**{name: 1.0}).at(*self._inputs[self._rows].T) for name in names])

    def _assumed(self) -> Power:
        """The few readings that there may be set the level."""
        assumed_w = PowerTerms(**ASSUMED_POWER).at(*self._inputs[self._rows].T)
        level = np.mean(self._mean_w / assumed_w) if len(self._rows) else 1.0
        terms = {name: float(value * level) for name, value in ASSUMED_POWER.items()}
        return Power(self._given("assumed", terms), self._given("assumed", _unloaded(terms)), "assumed", "assumed")

    def _given(self, form: str, terms: dict[str, float]) -> FittedQuantity:
        values = PowerTerms(**terms).at(*self._inputs.T)
        return FittedQuantity(Formula(form=form, terms=terms), values, values.copy())


def _unloaded(terms: dict[str, float]) -> dict[str, float]:
    """The terms that make up the published σ."""
    return {name: terms[name] for name in ("static_w", "other_cubed_w") if name in terms}
