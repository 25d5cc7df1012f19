"""Lining up power samples with the times at which inferences ran."""

from __future__ import annotations

import bisect
import math
import statistics
from typing import Iterable, Sequence, Tuple

from governor.calibrate.rig import Inference, PowerSample
from governor.calibrate.workloads.base import start_s

Window = Tuple[float, float]  # start and end, in seconds

# A read returns the mean over one interval, which itself ended up to one interval earlier.
STALE_INTERVALS = 2


def mean_power(samples: Sequence[PowerSample], interval_s: float, windows: Iterable[Window]) -> float | None:
    """The mean of the samples that tell only of these windows. None if there are none, or all read zero."""
    values_w = _values_w(samples, interval_s, windows)
    return statistics.fmean(values_w) if any(values_w) else None


def standard_error_w(samples: Sequence[PowerSample], interval_s: float, windows: Iterable[Window]) -> float | None:
    """Of `mean_power`, if the power was steady. None if the samples show no spread to tell it from."""
    values_w = _values_w(samples, interval_s, windows)
    return statistics.stdev(values_w) / math.sqrt(len(values_w)) if len(set(values_w)) > 1 else None


def sampled_windows(samples: Sequence[PowerSample], interval_s: float, windows: Iterable[Window]) -> list[Window]:
    """The parts of the windows that `mean_power` averages over, to within half an interval."""
    groups = (_within(samples, interval_s, window) for window in windows)
    return [(group[0].at_s - 1.5 * interval_s, group[-1].at_s - 0.5 * interval_s) for group in groups if group]


def busy_windows(inferences: Iterable[Inference]) -> list[Window]:
    """When at least one inference was running, in order."""
    merged: list[Window] = []
    for start, end in sorted((start_s(inference), inference.end_s) for inference in inferences):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged


def busy_fraction(busy: Sequence[Window], windows: Sequence[Window]) -> float:
    overlap_s = sum(max(min(end, to_s) - max(start, from_s), 0.0) for from_s, to_s in windows for start, end in busy)
    return min(overlap_s / sum(to_s - from_s for from_s, to_s in windows), 1.0) if overlap_s else 0.0


def gaps(busy: Sequence[Window]) -> list[Window]:
    return [(before[1], after[0]) for before, after in zip(busy, busy[1:])]


def longest_silence_s(samples: Sequence[PowerSample], window: Window) -> float:
    times_s = [window[0], *(sample.at_s for sample in _within(samples, 0.0, window)), window[1]]
    return max(later - earlier for earlier, later in zip(times_s, times_s[1:]))


def _values_w(samples: Sequence[PowerSample], interval_s: float, windows: Iterable[Window]) -> list[float]:
    return [sample.power_w for window in windows for sample in _within(samples, interval_s, window)]


def _within(samples: Sequence[PowerSample], interval_s: float, window: Window) -> Sequence[PowerSample]:
    first = bisect.bisect_left(samples, (window[0] + STALE_INTERVALS * interval_s,))
    return samples[first : bisect.bisect_left(samples, (window[1],))]
