"""Noticing a table that mixes experiments, such as two models or batch sizes, at the same clocks."""

from __future__ import annotations

import math
import shlex
from collections import defaultdict
from statistics import fmean
from typing import Mapping, NamedTuple, Sequence

from governor.importers.lines import quoted
from governor.model.clocks import Clocks

_MOST_SETTINGS = 16  # a column with more values is a counter or a measurement
_LEAST_EFFECT = 0.05
_LEAST_EXPLAINED = 0.25


class Sample(NamedTuple):
    clocks: Clocks
    latency_ms: float
    cells: list[str]


def mixture_warning(samples: Sequence[Sample], unused: Mapping[int, str]) -> str | None:
    """Names the unused columns that latency depends on."""
    residuals = _residuals(samples)
    found = {
        header: index
        for index, header in unused.items()
        if header and _explains([sample.cells[index].strip() for sample in samples], residuals)
    }
    if not found:
        return None
    header, index = next(iter(found.items()))
    example = f"{header}={samples[0].cells[index].strip()}"
    return (
        f"At the same clocks, latency depends on {', '.join(map(quoted, found))}, so the profile mixes experiments. "
        f"Choose one, like --where {shlex.quote(example) if example.isprintable() else 'HEADER=VALUE'}."
    )


def _residuals(samples: Sequence[Sample]) -> list[float]:
    """Each latency's log ratio to the mean at its clocks."""
    logs = defaultdict(list)
    for sample in samples:
        logs[sample.clocks].append(math.log(sample.latency_ms))
    means = {clocks: fmean(values) for clocks, values in logs.items()}
    return [math.log(sample.latency_ms) - means[sample.clocks] for sample in samples]


def _explains(settings: Sequence[str], residuals: Sequence[float]) -> bool:
    groups = defaultdict(list)
    for setting, residual in zip(settings, residuals):
        groups[setting].append(residual)
    if not 1 < len(groups) <= min(_MOST_SETTINGS, len(settings) / 3):
        return False
    means = [fmean(group) for group in groups.values()]
    explained = sum(len(group) * mean**2 for group, mean in zip(groups.values(), means))
    total = sum(residual**2 for residual in residuals)
    return max(means) - min(means) > _LEAST_EFFECT and explained > _LEAST_EXPLAINED * total
