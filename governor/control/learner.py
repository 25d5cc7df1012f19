"""Measuring an unknown model from its own reports, at steps that cannot miss its deadline.

Each clock is walked down with the others at the top, and then a few mixtures are tried.
"""

from __future__ import annotations

import itertools
import math
from statistics import median
from typing import Iterable, Iterator, Sequence

from governor.model.clocks import Clocks, Steps
from governor.model.profile import LATENCY_LIMITS_MS, Point

_WARM_UP_REPORTS = 3
_REPORTS_PER_STEP = 12
_MIXTURES = 4
_FEWEST_POINTS = 2
# Longer strides would leave the fit too little to go on.
_LONGEST_STRIDE = 0.6
# At worst, latency grows as this power of a clock's period. Memory can be worse than proportional.
_WORST_EXPONENTS = (1.25, 1.0, 1.0)
_SAFETY = 1.03
_LOOSER = 1.05


class Learner:
    def __init__(self, steps: Steps, known: Iterable[Point] = ()) -> None:
        self._steps = steps
        self._done = {point.clocks: point for point in known}
        self._partial: dict[Clocks, list[float]] = {}
        self._published = len(self._done)
        self._warm_up = 0 if self._done else _WARM_UP_REPORTS
        self._exhausted_ms = 0.0
        self._movable: Sequence[bool] = ()

    @property
    def points(self) -> list[Point]:
        return list(self._done.values())

    @property
    def fastest_ms(self) -> float | None:
        top = self._done.get(self._steps.top)
        return median(top.latencies_ms) if top else None

    def next_step(self, budget_ms: float, movable: Sequence[bool]) -> Clocks | None:
        """Where to measure now, or None if nothing more is safe. Only the `movable` clocks may leave the top."""
        if movable != self._movable:
            self._movable, self._exhausted_ms = movable, 0.0
        if self._steps.top not in self._done:
            return self._steps.top
        if budget_ms <= self._exhausted_ms:
            return None
        steps = itertools.chain(self._strides(budget_ms), self._mixtures(budget_ms))
        step = next(filter(self._may_try, steps), None)
        if step is None:
            self._exhausted_ms = budget_ms * _LOOSER
        return step

    def add(self, clocks: Clocks, latency_ms: float, budget_ms: float) -> bool:
        """Take a report that ran wholly at `clocks`. True if it is time for another step."""
        if self._warm_up:
            self._warm_up -= 1
            return False
        if latency_ms > budget_ms and clocks != self._steps.top:
            self._exhausted_ms = budget_ms * _LOOSER
            self._partial.pop(clocks, None)
            return True
        if latency_ms == math.inf:  # abandoned, so it has no latency
            return False
        latencies_ms = self._partial.setdefault(clocks, [])
        latencies_ms.append(min(max(latency_ms, LATENCY_LIMITS_MS[0]), LATENCY_LIMITS_MS[1]))
        if len(latencies_ms) < _REPORTS_PER_STEP:
            return False
        self._done[clocks] = Point(**clocks._asdict(), latencies_ms=self._partial.pop(clocks))
        return True

    def take_news(self) -> list[Point]:
        """All the points if some are new and there are enough to fit; otherwise none."""
        if len(self._done) < max(self._published + 1, _FEWEST_POINTS):
            return []
        self._published = len(self._done)
        return self.points

    def _may_try(self, clocks: Clocks) -> bool:
        return all(movable or rate == top for movable, rate, top in zip(self._movable, clocks, self._steps.top))

    def _strides(self, budget_ms: float) -> Iterator[Clocks]:
        for axis, rates in enumerate(self._steps.axes):
            lowest = self._walked(axis)[0]
            slow_ms = self._slow_ms(self._varied(axis, lowest))
            lower = [rate for rate in rates if rate < lowest]
            near = [rate for rate in lower if rate >= _LONGEST_STRIDE * lowest] or lower[-1:]
            for rate in near:
                if slow_ms * (lowest / rate) ** _WORST_EXPONENTS[axis] <= budget_ms:
                    yield self._varied(axis, rate)

    def _mixtures(self, budget_ms: float) -> Iterator[Clocks]:
        """The slowest safe ones first. Delays from different clocks overlap or add, so their sum is the worst case."""
        top = self._steps.top
        if sum(self._is_mixture(clocks) for clocks in self._done) >= _MIXTURES:
            return
        top_ms = median(self._done[top].latencies_ms)
        delays = [
            {
                rate: max(median(self._done[self._varied(axis, rate)].latencies_ms) / top_ms - 1, 0.0)
                for rate in self._walked(axis)
            }
            for axis in range(len(top))
        ]
        room = budget_ms / (self._slow_ms(top) * _SAFETY) - 1
        costs = ((sum(map(dict.__getitem__, delays, rates)), Clocks(*rates)) for rates in itertools.product(*delays))
        for delay, clocks in sorted(costs, reverse=True):
            if delay <= room and clocks not in self._done:
                yield clocks

    def _is_mixture(self, clocks: Clocks) -> bool:
        return sum(rate != top for rate, top in zip(clocks, self._steps.top)) > 1

    def _walked(self, axis: int) -> list[float]:
        return [rate for rate in self._steps.axes[axis] if self._varied(axis, rate) in self._done]

    def _varied(self, axis: int, rate: float) -> Clocks:
        return self._steps.top._replace(**{Clocks._fields[axis]: rate})

    def _slow_ms(self, clocks: Clocks) -> float:
        """The second slowest, so that one outlier does not end the walk."""
        return _SAFETY * sorted(self._done[clocks].latencies_ms)[-2:][0]
