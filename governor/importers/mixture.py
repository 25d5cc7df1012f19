"""Noticing a table that mixes experiments, such as two models or batch sizes, at the same clocks."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from typing import Hashable, Iterable, Mapping, NamedTuple, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc

from governor.importers.columns import where_hint
from governor.importers.lines import quoted
from governor.model.clocks import Clocks
from governor.model.profile import Point

Codes = NDArray[np.intp]  # for each sample, the number of its group

_CHANCE = 1e-4  # that noise alone makes one column look like a setting
_LEAST_EXPLAINED = 0.05
_LEAST_RATIO = 1.05
_MOST_NAMED = 6
# Values that take turns may be one stream's frames, such as those with more objects in them, which may differ more.
_UNLIKE_BLOCKS, _UNLIKE_FRAMES = 1.2, 1.5
_WIDE_SPREAD = 1.5
_UNLIKE_ENDS = 1.15


class Sample(NamedTuple):
    clocks: Clocks
    latency_ms: float
    cells: list[str]
    position: int  # among the rows at its clocks
    power_w: float | None


class Mixture(NamedTuple):
    grave: bool  # or else only worth a warning
    message: str


def find_mixture(samples: Sequence[Sample], unused: Mapping[int, str]) -> Mixture | None:
    """The unused columns that latency depends on, alone or together, by an analysis of variance."""
    counts = Counter(sample.clocks for sample in samples)
    samples = [sample for sample in samples if counts[sample.clocks] > 1]
    if not samples:
        return None
    latencies = _Latencies(samples)
    columns = {index: _codes(each.cells[index].strip() for each in samples) for index in unused if unused[index]}
    settings = {index: codes for index, codes in columns.items() if latencies.may_be_setting(codes)}
    found = [index for index, codes in settings.items() if latencies.ratio(codes) > _LEAST_RATIO]
    ratio = max((latencies.ratio(settings[index]) for index in found), default=1.0)
    # One setting may be spread over several columns, such as a flag for each core.
    for indices in (found, list(settings)):
        if len(indices) > 1 and (together := latencies.ratio(_joined(settings, indices))) > ratio * _LEAST_RATIO:
            ratio, found = together, indices
    if not found:
        return None
    needed = latencies.explained(_joined(settings, found)) * (1 - _LEAST_EXPLAINED)
    for index in found[::-1]:
        others = [other for other in found if other != index]
        if others and latencies.explained(_joined(settings, others)) > needed:
            found = others
    found = found[:_MOST_NAMED]
    ((usual, _),) = Counter(tuple(each.cells[index].strip() for index in found) for each in samples).most_common(1)
    example = " ".join(where_hint(unused[index], value) for index, value in zip(found, usual))
    return Mixture(
        ratio > (_UNLIKE_BLOCKS if latencies.in_blocks(_joined(settings, found)) else _UNLIKE_FRAMES),
        f"At the same clocks, latency depends on {', '.join(quoted(unused[index]) for index in found)}, "
        f"so the profile mixes experiments. Choose one, like {example}.",
    )


def find_shift(points: Sequence[Point]) -> str | None:
    """For experiments that only their order tells apart: at most clocks, the first rows are unlike the last."""
    ends_ms = {point.clocks: _ends_ms(point.latencies_ms) for point in points if len(point.latencies_ms) > 1}
    slowing = [clocks for clocks, (first, last) in ends_ms.items() if last[0] > _UNLIKE_ENDS * first[-1]]
    quickening = [clocks for clocks, (first, last) in ends_ms.items() if first[0] > _UNLIKE_ENDS * last[-1]]
    for shifted, cause in ((slowing, "throttling, or a running total"), (quickening, "a warm-up, or a running mean")):
        if 3 * len(shifted) > 2 * max(len(ends_ms), 2):
            first_ms, last_ms = ends_ms[max(shifted)][:, 1]
            return (
                f"At most clocks the first rows are unlike the last, such as {first_ms:.4g} and then {last_ms:.4g} ms "
                f"at {max(shifted)}. That is probably two experiments, {cause}. Keep only the steady inferences of one."
            )
    return None


def _ends_ms(latencies_ms: Sequence[float]) -> NDArray[np.float64]:
    """The quartiles of the first and of the last quarter."""
    count = max(len(latencies_ms) // 4, 1)
    return np.asarray(np.percentile([latencies_ms[:count], latencies_ms[-count:]], (25, 50, 75), axis=1).T)


def find_spread(samples: Sequence[Sample]) -> str | None:
    """For experiments that no column tells apart: a warning if the rows at most clocks are far from alike."""
    latencies_ms = defaultdict(list)
    for sample in samples:
        latencies_ms[sample.clocks].append(sample.latency_ms)
    ranges = {clocks: np.percentile(each, (10, 90)) for clocks, each in latencies_ms.items() if len(each) > 1}
    wide = [clocks for clocks, (low_ms, high_ms) in ranges.items() if high_ms > _WIDE_SPREAD * low_ms]
    if 2 * len(wide) <= len(ranges):
        return None
    clocks = max(wide)
    low_ms, high_ms = ranges[clocks]
    return (
        f"Latency varies widely at the same clocks, such as from {low_ms:.4g} to {high_ms:.4g} ms at {clocks}. "
        "If the rows are of several models or batch sizes, label them in a column and choose one with --where."
    )


def _codes(values: Iterable[Hashable]) -> Codes:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(value, len(numbers)) for value in values], np.intp)


def _joined(settings: Mapping[int, Codes], indices: Sequence[int]) -> Codes:
    return _codes(zip(*(settings[index].tolist() for index in indices)))


def _less_means(values: NDArray[np.float64], codes: Codes) -> NDArray[np.float64]:
    return np.asarray(values - (np.bincount(codes, values) / np.bincount(codes))[codes])


class _Latencies:
    """In logs, since a setting multiplies the latency at any clocks."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        self._steps = _codes(sample.clocks for sample in samples)
        self._logs = np.log([sample.latency_ms for sample in samples])
        self._residuals = _less_means(self._logs, self._steps)

    def may_be_setting(self, codes: Codes) -> bool:
        """Not if its values never recur, or if it is a result such as a rate, which shows the clocks' effect too."""
        if not 1 < codes.max() + 1 <= len(codes) / 2:
            return False
        return bool(_less_means(self._logs, codes).var() >= _less_means(self._residuals, codes).var() / 2)

    def in_blocks(self, codes: Codes) -> bool:
        """Whether, at each step, the rows of a group mostly follow one another."""
        pairs = (self._steps * len(codes) + codes)[np.argsort(self._steps, kind="stable")]
        return bool(np.count_nonzero(np.diff(pairs)) < 1.5 * len(np.unique(pairs)))

    def explained(self, codes: Codes) -> float:
        return float(self._residuals.var() - _less_means(self._residuals, codes).var())

    def ratio(self, codes: Codes) -> float:
        """Of the slowest group's latency to the fastest's; 1 if the groups may differ by chance."""
        within = _less_means(self._residuals, codes)
        total, left = float(self._residuals @ self._residuals), float(within @ within)
        groups, freedom = codes.max(), len(codes) - self._steps.max() - 1 - codes.max()
        if freedom < 1 or not groups or total - left <= _LEAST_EXPLAINED * total:
            return 1.0
        if left and fdtrc(groups, freedom, (total - left) / groups / (left / freedom)) > _CHANCE:
            return 1.0
        # Of many groups, the very slowest and fastest are so partly by chance.
        return math.exp(np.ptp(np.percentile(self._residuals - within, (5, 95))))
