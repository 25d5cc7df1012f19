"""Which step to measure next, for a calibration and for a hold that learns.

A few points are spread out first. The rest go where they are expected to make the plans cheapest: for one aim, or for
every deadline. A calibration then spends what is left where the fit is least sure.
"""

from __future__ import annotations

import functools
import math
from typing import Callable, NamedTuple, Sequence

import numpy as np

from governor.fitting import gain
from governor.fitting.belief import Belief
from governor.fitting.forms import Array
from governor.fitting.points import merge, without_gaps
from governor.model.clocks import Clocks, Steps
from governor.model.plan import DEFAULT_PERCENTILE
from governor.model.profile import Compute, Point
from governor.model.study import Aim
from governor.model.thinning import spread_over

_GPU_AND_CPU_RATES = 8
_SPREAD_POINTS_A_CLOCK, _SPREAD_POINTS_FOR_AN_AIM = 5, 3
_MOST_POINTS_A_CLOCK = 13
# A point must be expected to save this share of the energy: of one aim's plan, or of the mean plan.
_WORTH_FOR_AN_AIM, _WORTH_FOR_ALL = 0.0015, 0.001
_PROMISE_TO_RESUME = 4
# A calibration ends when no step's latency, power or idle power has a standard error above this.
_TARGET_ERROR = 0.004
# Slow steps take longer to measure, but only in part: settling and idle power cost the same everywhere.
_COST_EXPONENT = 0.25
# A step is safe if it meets the aim with this many standard errors to spare; fewer will do if a miss can be afforded.
_CAREFUL, _BOLD = 3.0, 1.0
# The limiter cuts short a trial that is further over a power limit than this.
_POWER_SLACK = 1.02
# Under a limit speed is the goal, so no trial is expected to take longer than this many times the best step so far.
_SLOWEST_TRIAL = 1.4


def expected_points(steps: Steps) -> int:
    """The most that a sweep takes; a quiet board needs fewer."""
    return min(max(_MOST_POINTS_A_CLOCK * _varied(steps), len(steps.emc_mhz) + 4), math.prod(map(len, steps.axes)))


def next_clocks(
    points: Sequence[Point], steps: Steps, compute: Compute = "gpu", allowed: Callable[[Clocks], bool] | None = None
) -> Clocks | None:
    """For a calibration. None when the points are enough, or nothing that is `allowed` is left."""
    return Search(points, steps, compute).for_every_deadline(allowed or (lambda clocks: True))


class Proposal(NamedTuple):
    step: Clocks | None  # to measure next
    best: Clocks | None  # of those that have been
    bound_ms: float = 0.0  # that `step` is expected to keep
    worth_a_miss: bool = False  # there would be a step if a miss could be afforded


class Search:
    def __init__(self, points: Sequence[Point], steps: Steps, compute: Compute) -> None:
        self._steps = Steps(steps.emc_mhz, steps.gpu_mhz[:1], steps.cpu_mhz) if compute == "cpu" else steps
        self._points, self._compute = merge(points), compute

    @functools.cached_property
    def _belief(self) -> Belief:
        return Belief(self._points, self._steps, self._compute)

    def bounds_ms(self, percentile: float) -> dict[Clocks, float]:
        """The latency that each step can be trusted to keep."""
        return dict(zip(self._belief.steps, self._bounds_ms(percentile, _CAREFUL).tolist()))

    def for_every_deadline(self, allowed: Callable[[Clocks], bool]) -> Clocks | None:
        measured = {point.clocks for point in self._points}
        left = [clocks for clocks in self._steps if clocks not in measured and allowed(clocks)]
        if not left or not measured:
            return left[-1] if left else None
        usual, needed = _candidates(left, measured, self._steps)
        # The margin allows for an `allowed` that opens up a little at a time.
        if len(measured) >= expected_points(self._steps) * (2 if needed else 1):
            return None
        if len(measured) < _SPREAD_POINTS_A_CLOCK * _varied(self._steps):
            return _furthest(usual, list(measured))
        # Otherwise busy power would stay in doubt beside an application's gaps, however many points were spent on it.
        belief = Belief([without_gaps(point) for point in self._points], self._steps, self._compute)
        estimates = [each for each in (belief.latency, belief.power(), belief.idle_power()) if each]
        errors = np.max([each.doubt for each in estimates], axis=0)
        if not needed:
            step, worth = _best(belief, gain.for_every_deadline(belief, DEFAULT_PERCENTILE), left)
            if worth > _WORTH_FOR_ALL:
                return step
            if _best(belief, errors, usual)[1] <= _TARGET_ERROR:
                return None
        return _best(belief, errors / np.exp(_COST_EXPONENT * belief.latency.mean), usual)[0]

    def for_one_aim(self, aim: Aim, allowed: Callable[[Clocks], bool], may_miss: bool, under_way: bool) -> Proposal:
        """Only steps that are predicted to meet the aim are proposed. Needs a first point.

        A search that is not `under_way` needs more promise, or each run of a program would add a step or two.
        """
        belief = self._belief
        gains, best_row = gain.for_one_aim(belief, aim)
        gains /= 1 if under_way else _PROMISE_TO_RESUME
        best = None if best_row is None else belief.steps[best_row]
        if aim.power_w:
            return Proposal(self._choose(gains, self._within_limit(aim, best_row or 0, gains), allowed), best)
        rates = np.array(belief.steps)
        scouts = self._send_scouts(gains, rates < rates[belief.measured].min(axis=0), np.array(self._steps.top))
        # Nothing but trying can tell whether a lower rate matters, so a scout needs only a fair chance.
        errors = _CAREFUL, np.where(scouts, -_BOLD, _BOLD)
        bounds_ms = [self._bounds_ms(aim.percentile, each) for each in errors]
        likely = (belief.latency.mean + np.minimum(each, 0) * belief.latency.doubt for each in errors)
        paced = (gain.keeps_pace(belief, aim, each[:, None])[:, 0] for each in likely)
        careful, bold = (
            self._choose(gains, keeps & (bound_ms <= (aim.budget_ms or math.inf)), allowed)
            for keeps, bound_ms in zip(paced, bounds_ms)
        )
        step = careful or (bold if may_miss else None)
        bound_ms = bounds_ms[careful is None][belief.steps.index(step)] if step else 0.0
        return Proposal(step, best, float(bound_ms), worth_a_miss=step is None and bold is not None)

    def _bounds_ms(self, percentile: float, errors: float | Array) -> Array:
        belief = self._belief
        likely = belief.latency.mean + errors * belief.latency.doubt
        return np.asarray(np.exp(np.minimum(likely, belief.worst_latency()) + belief.tail(percentile)))

    def _within_limit(self, aim: Aim, best_row: int, gains: Array) -> Array:
        """The limiter ends a trial that draws too much, so a scout needs only a fair chance."""
        belief, rates = self._belief, np.array(self._belief.steps)
        seen = rates[belief.measured]
        scouts = self._send_scouts(gains, rates > seen.max(axis=0), seen.min(axis=0))
        power = belief.power(functools.partial(gain.busy_share, aim))
        quick = self._bounds_ms(50, _BOLD) <= _SLOWEST_TRIAL * math.exp(belief.latency.mean[best_row])
        likely = power.mean + np.where(scouts, -_BOLD, _BOLD) * power.doubt
        return np.asarray((quick | scouts) & (likely <= math.log(_POWER_SLACK * (aim.power_w or math.inf))))

    def _send_scouts(self, gains: Array, beyond: Array, safest: Array) -> Array:
        """A rate `beyond` those measured is best tried with the other clocks at their `safest`. Returns which steps do.

        Each is credited in `gains` with the best of the steps that it would open up.
        """
        rates = np.array(self._belief.steps)
        scouts = (beyond.sum(axis=1) == 1) & ((rates != safest).sum(axis=1) == 1)
        for row in np.flatnonzero(scouts):
            axis = int(beyond[row].argmax())
            gains[row] = gains[rates[:, axis] == rates[row, axis]].max()
        return np.asarray(scouts)

    def _choose(self, gains: Array, safe: Array, allowed: Callable[[Clocks], bool]) -> Clocks | None:
        belief = self._belief
        left = list(
            filter(allowed, (belief.steps[row] for row in np.flatnonzero(safe & belief.usable & ~belief.measured)))
        )
        if not left:
            return None
        if len(self._points) < _SPREAD_POINTS_FOR_AN_AIM * _varied(self._steps):
            return _furthest(left, [point.clocks for point in self._points])
        step, worth = _best(belief, gains, left)
        return step if worth > _WORTH_FOR_AN_AIM else None


def _best(belief: Belief, scores: Array, among: Sequence[Clocks]) -> tuple[Clocks, float]:
    by_step = dict(zip(belief.steps, scores.tolist()))
    step = max(among, key=by_step.__getitem__)
    return step, by_step[step]


def _varied(steps: Steps) -> int:
    return sum(len(rates) > 1 for rates in steps.axes)


def _candidates(left: Sequence[Clocks], measured: set[Clocks], steps: Steps) -> tuple[list[Clocks], bool]:
    """The steps that shape the fit, and whether they add a memory rate or widen the range, which must be done first."""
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


def _furthest(candidates: Sequence[Clocks], measured: Sequence[Clocks]) -> Clocks:
    """From the points so far, with every clock's range counted as equal."""
    unseen, seen = np.sqrt(candidates), np.sqrt(measured)
    spans = np.maximum(np.ptp(np.vstack([seen, unseen]), axis=0), 1e-9)
    return candidates[int(np.linalg.norm((unseen[:, None] - seen) / spans, axis=2).min(axis=1).argmax())]
