"""Finding where in a log the GPU does sustained inference, and is not loading a model or building an engine."""

from __future__ import annotations

import math
from typing import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from governor.importers.power_log import BoardState

_SHARE_OF_PEAK = 0.7
_SURE_ERRORS = 3.5
_NEXT_TO_IDLE_PERCENT = 0.5
# A stretch that is this much shorter than the longest is a burst within the set-up.
_BURST = 0.25
# How far the load of a periodic run may lie above its share of time in inference.
_PERIODIC_SLACK_PERCENT = 30
_FEWEST_PACED = 10


def while_inferring(
    runs: Sequence[Sequence[int]], states: Sequence[BoardState], busy_fraction: float | None
) -> tuple[list[Sequence[int]], int]:
    """The parts of these runs of lines that count, and how many lines with a busy GPU do not.

    `busy_fraction` is given for a periodic run, to which the gaps between frames belong.
    """
    known = {index: states[index].gpu_percent for run in runs for index in run}
    if all(load is None for load in known.values()):
        return list(runs), 0
    loads = {index: load or 0 for index, load in known.items()}
    kept = _sustained(runs, loads)
    if busy_fraction is None:
        kept = [[index for index in run if loads[index]] for run in kept]
    elif kept and _mean(kept, loads) > 100 * busy_fraction + _PERIODIC_SLACK_PERCENT:
        # That was too busy to be the paced frames, so they are what follows it, if anything unlike it does.
        after = [[index for index in run if index > kept[-1][-1]] for run in runs]
        later = _sustained(after, loads) if any(after) else []
        if sum(map(len, later)) >= _FEWEST_PACED and _mean(later, loads) < _mean(kept, loads) / 2:
            kept = later
    return kept, sum(map(bool, loads.values())) - sum(bool(loads[index]) for run in kept for index in run)


def _mean(runs: Sequence[Sequence[int]], loads_percent: Mapping[int, int]) -> float:
    return float(np.mean([loads_percent[index] for run in runs for index in run]))


def _sustained(runs: Sequence[Sequence[int]], loads_percent: Mapping[int, int]) -> list[Sequence[int]]:
    """From each run, the stretch that stays near the highest sustained load of them all."""
    loads = [np.array([loads_percent[index] for index in run], float) for run in runs]
    together = np.concatenate(loads)
    peak = _peak(together)
    # Where no part stands out, only the idle ends go.
    threshold = _SHARE_OF_PEAK * peak if peak > together.mean() else _NEXT_TO_IDLE_PERCENT
    stretches = [run[_largest_sum(each - threshold)] for run, each in zip(runs, loads)]
    longest = max(map(len, stretches))
    return [stretch for stretch in stretches if len(stretch) > _BURST * longest]


def _peak(loads: NDArray[np.float64]) -> float:
    """The highest mean over any span, less what luck could give a span so short: single readings jump from 0 to 99."""
    if len(loads) < 2:
        return 0.0
    noise = math.sqrt(np.mean(np.diff(loads) ** 2) / 2)
    sums = np.concatenate([[0.0], np.cumsum(loads)])
    spans = (2**power for power in range(2, len(loads).bit_length()))
    means = ((sums[span:] - sums[:-span]).max() / span - _SURE_ERRORS * noise / math.sqrt(span) for span in spans)
    return float(max(means, default=0.0))


def _largest_sum(values: NDArray[np.float64]) -> slice:
    """Empty if no value is above zero."""
    sums = np.concatenate([[0.0], np.cumsum(values)])
    end = int((sums - np.minimum.accumulate(sums)).argmax())
    return slice(int(sums[: end + 1].argmin()), end)
