"""The rows of a sweep at one choice of clocks."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from statistics import fmean

from governor.importers.fields import BUSY, IDLE_POWER, POWER
from governor.importers.warm_up import FEWEST_IN_A_RUN, cold_count
from governor.model.clocks import Clocks
from governor.model.profile import Point


@dataclass
class Measurements:
    clocks: Clocks
    first_line: int
    latencies_ms: list[float] = field(default_factory=list)
    averaged: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))  # by field
    windows_s: list[tuple[float, float]] = field(default_factory=list)
    visits: list[int] = field(default_factory=list)  # the position of the first row of each run of rows

    def drop_warm_up(self) -> set[int]:
        """Returns the positions that the cold rows had."""
        count = len(self.latencies_ms)
        # A sweep that goes round the clocks, with a row or two at each, warms up only once.
        starts = self.visits if count >= FEWEST_IN_A_RUN * len(self.visits) else [0]
        cold: set[int] = set()
        for visit, (start, end) in enumerate(zip(starts, [*starts[1:], count])):
            warm = start + cold_count(self.latencies_ms[start:end])
            cold.update(range(start, warm))
            if len(self.windows_s) == len(starts):
                from_s, to_s = self.windows_s[visit]
                self.windows_s[visit] = min(from_s + sum(self.latencies_ms[start:warm]) / 1000, to_s), to_s
        for values in (self.latencies_ms, *self.averaged.values()):
            if cold and len(values) == count:
                values[:] = [value for position, value in enumerate(values) if position not in cold]
        return cold

    def point(self, period_ms: float | None) -> Point:
        means = {name: fmean(values) for name, values in self.averaged.items()}
        busy_fraction = fmean(self.latencies_ms) / period_ms if period_ms else means.get(BUSY.name, 1.0)
        return Point(
            **self.clocks._asdict(),
            latencies_ms=self.latencies_ms,
            power_w=means.get(POWER.name),
            idle_power_w=means.get(IDLE_POWER.name),
            busy_fraction=min(busy_fraction, 1.0),
        )
