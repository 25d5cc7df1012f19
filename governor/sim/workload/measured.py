"""A workload whose truth is a measured sweep."""

from __future__ import annotations

import math
import statistics
from bisect import bisect_left
from collections import defaultdict, deque
from typing import TYPE_CHECKING, Mapping, Sequence

from governor.base.errors import InputError
from governor.model.clocks import Clocks
from governor.sim.boards.spec import BoardSpec
from governor.sim.workload.assumptions import Assumptions
from governor.sim.workload.truth import Known, Model, or_top

if TYPE_CHECKING:
    from governor.model.profile import Point

_FEWEST_REPLAYED = 20


class _Table:
    """Power laws between neighbouring rates, one clock after another, so the grid may have holes."""

    def __init__(self, values: Mapping[tuple[float, ...], float], edge_slopes: tuple[float, float]) -> None:
        self._edge_slopes = edge_slopes
        self._rates = sorted({rates[0] for rates in values})
        rows: dict[float, dict[tuple[float, ...], float]] = defaultdict(dict)
        for rates, value in values.items():
            rows[rates[0]][rates[1:]] = value
        self._rows = {rate: row.get(()) or _Table(row, edge_slopes) for rate, row in rows.items()}

    def at(self, rates: Sequence[float]) -> float:
        rate, rest = rates[0], rates[1:]
        if rate in self._rows or len(self._rates) == 1:
            return self._row(rate if rate in self._rows else self._rates[0], rest)
        index = min(max(bisect_left(self._rates, rate), 1), len(self._rates) - 1)
        low, high = self._rates[index - 1 : index + 1]
        slope = math.log(self._row(high, rest) / self._row(low, rest)) / math.log(high / low)
        if not low < rate < high:
            # A noisy last pair must not run wild outside the measured range.
            slope = min(max(slope, self._edge_slopes[0]), self._edge_slopes[1])
        anchor = high if rate > high else low
        return self._row(anchor, rest) * math.pow(rate / anchor, slope)

    def _row(self, rate: float, rest: Sequence[float]) -> float:
        row = self._rows[rate]
        return row.at(rest) if isinstance(row, _Table) else row


def host_kilocycles(typical_ms: Mapping[tuple[float, ...], float]) -> float | None:
    """An inference's CPU work, from each EMC and GPU step's lowest and highest CPU rate; None if no step has two."""
    rows: dict[tuple[float, ...], list[tuple[float, float]]] = defaultdict(list)
    for clocks, latency_ms in sorted(typical_ms.items()):
        rows[clocks[:2]].append((1 / clocks[2], latency_ms))
    slopes = [(row[0][1] - row[-1][1]) / (row[0][0] - row[-1][0]) for row in rows.values() if len(row) > 1]
    return max(statistics.median(slopes), 0.0) if slopes else None


def _medians(samples: Mapping[Clocks, list[float]]) -> dict[tuple[float, ...], float]:
    return {clocks: statistics.median(values) for clocks, values in samples.items()}


class MeasuredModel(Model):
    def __init__(self, points: Sequence[Point], spec: BoardSpec, assumptions: Assumptions) -> None:
        if not points:
            raise InputError("The sweep has no measurements.", "Give at least one row.")
        latencies: dict[Clocks, list[float]] = defaultdict(list)
        for point in points:
            latencies[or_top(point.clocks, spec.top)] += point.latencies_ms
        typical_ms = _medians(latencies)
        fastest = min(typical_ms, key=typical_ms.__getitem__)
        kilocycles = host_kilocycles(typical_ms)
        if kilocycles is None:
            kilocycles = assumptions.host_share * typical_ms[fastest] * fastest[2]
        super().__init__(spec, assumptions, typical_ms[fastest], kilocycles)
        self._latency = _Table(typical_ms, (-1, 0))
        self._power, self._idle = self._power_tables(points)
        cpu_rates = {clocks.cpu_mhz for clocks in latencies}
        self._only_cpu_mhz = cpu_rates.pop() if len(cpu_rates) == 1 else None
        self._spreads = {
            clocks: deque(sample / typical_ms[clocks] for sample in samples)
            for clocks, samples in latencies.items()
            if len(samples) >= _FEWEST_REPLAYED
        }
        self._nearest_spreads: dict[Clocks, deque[float]] = {}

    def _power_tables(self, points: Sequence[Point]) -> tuple[_Table | None, _Table | None]:
        """Busy and idle power, where measured. A mean over a period is split so that it comes back at that period."""
        powers: dict[Clocks, list[float]] = defaultdict(list)
        idles: dict[Clocks, list[float]] = defaultdict(list)
        for point in points:
            clocks, duty, idle_w = or_top(point.clocks, self.top), point.busy_fraction, point.idle_power_w
            if point.power_w:
                if duty < 1:
                    idle_w = min(idle_w or self.board.idle_w(clocks), point.power_w)
                powers[clocks].append((point.power_w - (idle_w or 0.0) * (1 - duty)) / duty)
            if idle_w:
                idles[clocks].append(idle_w)
        busy, idle = (_Table(_medians(values), (0, 1)) if values else None for values in (powers, idles))
        return busy, idle

    def known(self, clocks: Clocks) -> Known:
        clocks = clocks._replace(cpu_mhz=self._only_cpu_mhz or clocks.cpu_mhz)
        latency_ms = self._latency.at(clocks)
        # The share of the time spent on memory is how strongly the latency answers to the memory clock.
        slower_ms = self._latency.at(clocks._replace(emc_mhz=0.99 * clocks.emc_mhz))
        memory_share = min(max(100 * (slower_ms / latency_ms - 1), 0.0), 1.0)
        power_w = self._power.at(clocks) if self._power else self._formula_power_w(clocks)
        idle_w = self._idle.at(clocks) if self._idle else self.board.idle_w(clocks)
        return Known(latency_ms, power_w, min(idle_w, power_w), memory_share, clocks.cpu_mhz)

    def spread(self, clocks: Clocks) -> deque[float]:
        if not self._spreads:
            return deque()
        if clocks not in self._nearest_spreads:
            nearest = min(self._spreads, key=lambda at: sum(abs(math.log(a / b)) for a, b in zip(at, clocks)))
            self._nearest_spreads[clocks] = self._spreads[nearest]
        return self._nearest_spreads[clocks]
