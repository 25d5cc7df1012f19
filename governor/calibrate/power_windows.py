"""Lining up power samples with the times at which inferences ran."""

from __future__ import annotations

from typing import Iterable, Sequence

import numpy as np

from governor.calibrate.rig import Inference, PowerSample
from governor.calibrate.workloads.base import start_s
from governor.fitting.readings import Levels, Trace, Window, find_levels
from governor.model.lag import Lag
from governor.model.profile import POWER_LIMITS_W, Point

# A shorter gap counts as part of the work: no sensor shows it, and an application has chores to do in it.
_SHORTEST_REST_S = 0.02
# With more time in such gaps than this allows, the spread of the samples is that of the load and not of the sensor.
_STEADY = 0.95
# Readings that hold less of the work than this share of what there was are of the rest alone.
_LEAST_WORK_SEEN = 0.1


def trace_of(samples: Sequence[PowerSample], busy: Sequence[Window], idle: Sequence[Window]) -> Trace:
    """`busy` windows hold inferences and the gaps between them. `idle` ones hold none, and may lie in the others."""
    times_s, readings_w = np.array(samples, float).reshape(-1, 2).T
    return Trace(times_s, readings_w, merged([*busy, *idle]), idle)


def levels_of(samples: Sequence[PowerSample], busy: Sequence[Window], idle: Sequence[Window], lag: Lag) -> Levels:
    """The mean is that of the busy windows."""
    return find_levels(trace_of(samples, busy, idle), lag, 1 - share_of(idle, busy))


def mean_power_w(
    samples: Sequence[PowerSample], inferences: Iterable[Inference], windows: Sequence[Window], lag: Lag
) -> float | None:
    """Over the windows, gaps included. None if the samples cannot tell it."""
    mean = levels_of(samples, windows, rests_in(inferences, windows), lag).mean if windows else None
    return mean.power_w if mean else None


def with_power(
    point: Point, samples: Sequence[PowerSample], busy: Sequence[Window], idle: Sequence[Window], lag: Lag
) -> Point:
    """The point's `busy_fraction` is that of the busy windows, and becomes that of the power."""
    mean, work_share, rest = levels_of(samples, busy, idle, lag)
    true_share = 1 - share_of(idle, busy)
    if mean is None or mean.power_w < POWER_LIMITS_W[0] or work_share <= _LEAST_WORK_SEEN * true_share:
        return point
    fraction = min(point.busy_fraction * work_share / true_share, 1.0)
    update = {
        "power_w": mean.power_w,
        "power_error_w": mean.error_w if fraction > _STEADY * (work_share if rest else 1) else None,
        "busy_fraction": float(f"{fraction:.4g}"),
    }
    if rest and rest.power_w >= POWER_LIMITS_W[0]:
        update.update(idle_power_w=rest.power_w, idle_error_w=rest.error_w)
    return point.model_copy(update=update)


def merged(windows: Iterable[Window]) -> list[Window]:
    """In order, with those that touch made one."""
    found: list[Window] = []
    for start, end in sorted(windows):
        if found and start <= found[-1][1]:
            found[-1] = found[-1][0], max(end, found[-1][1])
        else:
            found.append((start, end))
    return found


def busy_windows(inferences: Iterable[Inference]) -> list[Window]:
    """When at least one inference was running, in order."""
    return merged((start_s(inference), inference.end_s) for inference in inferences)


def rests_in(inferences: Iterable[Inference], windows: Sequence[Window]) -> list[Window]:
    """The gaps between the inferences that are long enough to be rests, as far as they lie in the windows."""
    busy = busy_windows(inferences)
    gaps = [(before[1], after[0]) for before, after in zip(busy, busy[1:]) if after[0] - before[1] > _SHORTEST_REST_S]
    return _common(gaps, windows)


def share_of(parts: Sequence[Window], windows: Sequence[Window]) -> float:
    """How much of the windows the parts fill."""
    common_s = sum(end - start for start, end in _common(parts, windows))
    return min(common_s / sum(end - start for start, end in windows), 1.0) if common_s else 0.0


def longest_silence_s(samples: Sequence[PowerSample], window: Window) -> float:
    times_s = [window[0], *(sample.at_s for sample in samples if window[0] <= sample.at_s < window[1]), window[1]]
    return max(later - earlier for earlier, later in zip(times_s, times_s[1:]))


def _common(parts: Sequence[Window], windows: Sequence[Window]) -> list[Window]:
    clipped = ((max(start, from_s), min(end, to_s)) for from_s, to_s in windows for start, end in parts)
    return [(start, end) for start, end in clipped if start < end]
