"""The true power behind a lagging sensor's readings, and the lag itself, by least squares.

While a workload is known to be either working or resting, a reading is a mix of the two powers and of what the sensor
held before. The lag sets the shares of the mix, so no reading has to wait for the sensor to settle.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple, Sequence, Tuple

import numpy as np
from scipy.optimize import least_squares

from governor.fitting.forms import Array
from governor.model.lag import LONGEST_LAG_S, Lag

Window = Tuple[float, float]  # start and end, in seconds

_INSTANT_S = 1e-4
# Pulls every unknown towards the mean reading, too weakly to move one that the readings show.
_RIDGE = 0.003
# With less of a swing between work and rest, a small error in their times would decide how power splits.
_LEAST_SWING = 0.25
# A power whose error would be more than this many times a single reading's is a guess.
_MOST_GAIN = 2.0
# Readings come in steps, so a run of equal ones is not exact.
_LEAST_NOISE = 0.002
_MOST_CORRELATION = 0.95
_TIME_CONSTANTS_S = (0.0, *np.geomspace(0.02, 5, 9))
_WINDOWS_S = (0.0, 0.05, 0.2, 0.6, 2.0, 6.0)
_PLAUSIBLE_ERRORS = 3.0
_FEWEST_STAYS = 2


class Trace(NamedTuple):
    """Readings at one choice of clocks. The workload works throughout the spans, except in the rests."""

    times_s: Array
    readings_w: Array
    spans: Sequence[Window]  # in order; nothing is known of the time between them
    rests: Sequence[Window]  # in order, and each inside a span


class Level(NamedTuple):
    power_w: float
    error_w: float | None  # the standard error, if there are readings to spare


class Levels(NamedTuple):
    mean: Level | None  # over a time of which `work_share` is work
    work_share: float
    rest: Level | None


class FoundLag(NamedTuple):
    lag: Lag
    error_s: float  # the standard error of its mean
    interval_s: float  # from one fresh reading to the next


def find_levels(trace: Trace, lag: Lag, work_share: float = 1.0) -> Levels:
    """Where work and rest cannot be told apart, the mean is for the share that the sensor saw instead."""
    # What came before a span is forgotten as one exponential only once no reading is stale.
    design, readings_w = _design(trace, lag.time_constant_s, lag.window_s, skip_s=lag.stale_s)
    if not readings_w.any():
        return Levels(None, work_share, None)
    work, rest, earlier = design[:, 0], design[:, 1], design[:, 2:]
    blended = np.column_stack([work + rest, earlier])
    rest_shares, ripple = _solve(blended, rest)
    if np.ptp(ripple) < _LEAST_SWING:
        return Levels(_level(blended, readings_w, [1.0]), float(np.clip(1 - rest_shares[0], 0, 1)), None)
    mean = _level(design, readings_w, [work_share, 1 - work_share])
    return Levels(mean, work_share, _level(design, readings_w, [0.0, 1.0]))


def fit_lag(traces: Sequence[Trace]) -> FoundLag | None:
    """The lag that explains all the traces, each with powers of its own. None if they have too few readings."""

    def residuals(lag_s: Sequence[float]) -> Array:
        designs = (_design(trace, lag_s[0], lag_s[1]) for trace in traces)
        return np.concatenate([[], *(_solve(design, seen_w)[1] / seen_w.mean() for design, seen_w in designs)])

    traces = [trace for trace in traces if _design(trace, 0.0, 0.0)[1].any()]
    freedom = len(residuals((0.0, 0.0))) - sum(1 + bool(trace.rests) + len(trace.spans) for trace in traces) - 2
    if freedom < 1:
        return None
    step_s, interval_s = _intervals_s(traces)
    # A value that stands while it is read again is older on average, as if it were a mean over that time.
    least_s = (_INSTANT_S, min(max(interval_s - step_s, _INSTANT_S), _WINDOWS_S[-1]))
    windows_s = {max(window_s, least_s[1]) for window_s in _WINDOWS_S}
    grid = {lag_s: np.sum(residuals(lag_s) ** 2) for lag_s in itertools.product(_TIME_CONSTANTS_S, sorted(windows_s))}
    start = np.add(min(grid, key=grid.__getitem__), 0.005)
    best = least_squares(residuals, start, bounds=(least_s, LONGEST_LAG_S), x_scale=start, ftol=1e-5, max_nfev=30)
    lag = Lag(time_constant_s=round(best.x[0], 4), window_s=round(best.x[1], 4))
    variance = _variance(best.fun, freedom)
    # The curvature at the best fit misses other lags that fit as well, as when there was no step to see.
    rivals = [lag_s for lag_s, squares in grid.items() if squares <= 2 * best.cost + _PLAUSIBLE_ERRORS**2 * variance]
    reach_s = max((abs(constant_s + window_s / 2 - lag.mean_s) for constant_s, window_s in rivals), default=0.0)
    slope = best.jac[:, 0]
    local_s = math.sqrt(variance / max(slope @ slope, 1e-12))
    return FoundLag(lag, max(local_s, reach_s / _PLAUSIBLE_ERRORS), interval_s)


def _intervals_s(traces: Sequence[Trace]) -> tuple[float, float]:
    """The usual time between readings, and the least for which a value stands."""
    step_s = float(np.median(np.concatenate([np.diff(trace.times_s) for trace in traces])))
    stays_s = np.concatenate([np.diff(trace.times_s[1:][np.diff(trace.readings_w) != 0]) for trace in traces])
    return step_s, max(float(stays_s.min()), step_s) if len(stays_s) >= _FEWEST_STAYS else step_s


def _design(trace: Trace, time_constant_s: float, window_s: float, skip_s: float = 0.0) -> tuple[Array, Array]:
    """The readings in the spans, each with its shares of work, of rest, and of what came before each span."""
    blocks, readings_w = [np.empty((0, 2 + len(trace.spans)))], [np.empty(0)]
    for index, (start_s, end_s) in enumerate(trace.spans):
        inside = slice(*np.searchsorted(trace.times_s, (start_s + skip_s, end_s), side="right"))
        times_s = trace.times_s[inside] - start_s
        rests = [(from_s - start_s, to_s - start_s) for from_s, to_s in trace.rests if start_s <= from_s < end_s]
        known = _share(times_s, [(0.0, end_s - start_s)], time_constant_s, window_s)
        block = np.zeros((len(times_s), 2 + len(trace.spans)))
        block[:, 1] = _share(times_s, rests, time_constant_s, window_s)
        block[:, 0], block[:, 2 + index] = known - block[:, 1], 1 - known
        blocks.append(block)
        readings_w.append(trace.readings_w[inside])
    return np.vstack(blocks), np.concatenate(readings_w)


def _share(times_s: Array, windows: Sequence[Window], time_constant_s: float, window_s: float) -> Array:
    """What the sensor would read at these times, of one watt in the windows and none outside them."""
    time_constant_s, window_s = max(time_constant_s, _INSTANT_S), max(window_s, _INSTANT_S)
    edges_s = np.array([-2 * LONGEST_LAG_S, *itertools.chain(*windows)])
    inputs = np.arange(len(edges_s)) % 2
    totals = np.concatenate([[0.0], np.cumsum(np.diff(edges_s) * inputs[:-1])])
    averages = [0.0]
    for power, decay in zip(inputs.tolist(), np.exp(-np.diff(edges_s) / time_constant_s).tolist()):
        averages.append(power + (averages[-1] - power) * decay)

    def integral(until_s: Array) -> Array:
        """A running average's integral is its input's, less what it has yet to let out."""
        last = np.searchsorted(edges_s, until_s, side="right") - 1
        since_s, power = until_s - edges_s[last], inputs[last]
        average = power + (np.take(averages, last) - power) * np.exp(-since_s / time_constant_s)
        return np.asarray(totals[last] + power * since_s - time_constant_s * average)

    return np.asarray((integral(times_s) - integral(times_s - window_s)) / window_s)


def _inverse(design: Array) -> Array:
    return np.linalg.inv(design.T @ design + _RIDGE**2 * np.eye(design.shape[1]))


def _solve(design: Array, values: Array) -> tuple[Array, Array]:
    """The unknowns and the residuals. Each row's shares add up to one."""
    unknowns = values.mean() + _inverse(design) @ (design.T @ (values - values.mean()))
    return unknowns, values - design @ unknowns


def _level(design: Array, readings_w: Array, shares: Sequence[float]) -> Level | None:
    """This mix of the first unknowns."""
    count, inverse = len(shares), _inverse(design)
    unknowns_w, residuals_w = _solve(design, readings_w)
    power_w, gain = float(unknowns_w[:count] @ shares), math.sqrt(shares @ inverse[:count, :count] @ shares)
    if gain > _MOST_GAIN or power_w <= 0:
        return None
    freedom = len(readings_w) - round(float(np.sum(design @ inverse * design)))
    return Level(power_w, gain * power_w * math.sqrt(_variance(residuals_w / power_w, freedom)) if freedom else None)


def _variance(residuals: Array, freedom: int) -> float:
    """Of a reading, relative to the power. Neighbours that err alike count as fewer readings."""
    squares = float(residuals @ residuals)
    correlation = np.clip(residuals[1:] @ residuals[:-1] / squares, 0, _MOST_CORRELATION) if squares else 0.0
    return max(squares / freedom * float((1 + correlation) / (1 - correlation)), _LEAST_NOISE**2)
