"""The lines of a tegrastats log that were written at each step of a sweep."""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from typing import Dict, Iterator, List, Sequence

from governor.importers.power_log import PowerLog
from governor.model.clocks import Clocks, Steps

Runs = Dict[Clocks, List[Sequence[int]]]  # for each step, runs of indices into the log

# tegrastats counts cycles, and users' logs show up to 2.5% less than was set: 1005 for 1020, 1160 for 1190.
_RATE_TOLERANCE = 0.03
_SHORTEST_STAY_TO_TRIM = 3


def stays_within(log: PowerLog, steps: Steps, timed: Runs) -> Runs:
    """The lines at each step. If some are within the sweep's own times for it, the others are of other work."""
    stays: Runs = defaultdict(list)
    for clocks, stay in _stays(log, steps):
        stays[clocks].append(stay)
    for clocks in stays.keys() & timed.keys():
        inside = set(itertools.chain(*timed[clocks]))
        parts = ([index for index in stay if index in inside] for stay in stays[clocks])
        stays[clocks] = [part for part in parts if part] or stays[clocks]
    return stays


def _stays(log: PowerLog, steps: Steps) -> Iterator[tuple[Clocks, Sequence[int]]]:
    """Each run of lines at one step, as indices into the log."""
    snap = functools.lru_cache(maxsize=4096)(functools.partial(_snap, steps=steps))
    start = 0
    for clocks, lines in itertools.groupby(snap(state.clocks) for state in log.states):
        count = sum(1 for _ in lines)
        # The sensor averages over time, so a stay's first reading is partly from the clocks before.
        straddles = start > 0 and count >= _SHORTEST_STAY_TO_TRIM
        if clocks:
            yield clocks, range(start + straddles, start + count)
        start += count


def _snap(measured: Clocks, steps: Steps) -> Clocks | None:
    """The step that a line's rates stand for, if they are near one."""
    snapped = []
    for rate, rates in zip(measured, steps.axes):
        nearest = min(rates, key=lambda step: abs(step - rate))
        # A clock that the sweep left alone need not be in both files.
        unchecked = len(rates) == 1 and not (rate and nearest)
        if not unchecked and abs(rate - nearest) > _RATE_TOLERANCE * nearest:
            return None
        snapped.append(nearest)
    return Clocks(*snapped)
