"""Fewer rates for a clock that has very many, since tables and sweeps grow with the product of the three counts."""

from __future__ import annotations

import math
from typing import Sequence

from governor.model.clocks import Steps
from governor.model.corrections import same_rate

# No clock of a board before Thor has more rates than this.
MOST_RATES = 30
# scripts/bench_steps.py shows what other counts cost in time and in energy.
KEPT_RATES = 24


def spread_over(rates: Sequence[float], count: int) -> set[float]:
    """The ends, and rates evenly spaced in the square root: latency bends at low rates, and power at high ones."""
    low, high = math.sqrt(rates[0]), math.sqrt(rates[-1])
    roots = (low + (high - low) * index / (count - 1) for index in range(count))
    return {min(rates, key=lambda rate: abs(math.sqrt(rate) - root)) for root in roots}


def thinned(steps: Steps, keep: Steps | None = None) -> Steps:
    """The rates in `keep` take the places of their nearest, since a measured step has the narrowest margin."""
    return Steps.of(*map(_thinned, steps.axes, keep.axes if keep else ((), (), ())))


def _thinned(rates: Sequence[float], keep: Sequence[float]) -> Sequence[float]:
    if len(rates) <= MOST_RATES:
        return rates
    chosen = sorted(spread_over(rates, KEPT_RATES))
    kept: dict[float, float] = {}
    for rate in rates:
        if same_rate(keep, rate):
            place = min(chosen, key=lambda each: abs(each - rate))
            kept[place] = min(rate, kept.get(place, rate), key=lambda each: abs(each - place))
    return [chosen[0], *(kept.get(rate, rate) for rate in chosen[1:-1]), chosen[-1]]
