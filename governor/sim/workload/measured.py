"""A workload whose truth is a measured sweep."""

from __future__ import annotations

import math
import statistics
from bisect import bisect_left
from collections import defaultdict, deque
from typing import TYPE_CHECKING, Mapping, Sequence

from governor.base.errors import InputError
from governor.model.clocks import Clocks
from governor.sim.workload.truth import Known, Model, assumed_idle_w, or_top, published_power_w

if TYPE_CHECKING:
    from governor.model.profile import Point

_FEWEST_REPLAYED = 20
# Assumed, to split a power that was averaged over busy and idle time when no idle power was measured.
_BUSY_TO_IDLE = 1.5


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


def _busy_and_idle_w(point: Point, mean_w: float) -> tuple[float, float | None]:
    duty, idle_w = point.busy_fraction, point.idle_power_w
    if duty == 1:
        return mean_w, idle_w
    idle_w = min(idle_w or mean_w / (1 + duty * (_BUSY_TO_IDLE - 1)), mean_w)
    return (mean_w - idle_w * (1 - duty)) / duty, idle_w


def _medians(samples: Mapping[Clocks, list[float]]) -> dict[tuple[float, ...], float]:
    return {clocks: statistics.median(values) for clocks, values in samples.items()}


class MeasuredModel(Model):
    def __init__(self, points: Sequence[Point], top: Clocks) -> None:
        if not points:
            raise InputError("The sweep has no measurements.", "Give at least one row.")
        latencies: dict[Clocks, list[float]] = defaultdict(list)
        powers: dict[Clocks, list[float]] = defaultdict(list)
        idles: dict[Clocks, list[float]] = defaultdict(list)
        for point in points:
            clocks = or_top(point.clocks, top)
            latencies[clocks] += point.latencies_ms
            idle_w = point.idle_power_w
            if point.power_w:
                busy_w, idle_w = _busy_and_idle_w(point, point.power_w)
                powers[clocks].append(busy_w)
            if idle_w:
                idles[clocks].append(idle_w)
        typical_ms = _medians(latencies)
        super().__init__(top, min(typical_ms.values()))
        self._latency = _Table(typical_ms, (-1, 0))
        self._power = _Table(_medians(powers), (0, 1)) if powers else None
        self._idle = _Table(_medians(idles), (0, 1)) if idles else None
        cpu_rates = {clocks.cpu_mhz for clocks in latencies}
        self._only_cpu_mhz = cpu_rates.pop() if len(cpu_rates) == 1 else None
        self._spreads = {
            clocks: deque(sample / typical_ms[clocks] for sample in samples)
            for clocks, samples in latencies.items()
            if len(samples) >= _FEWEST_REPLAYED
        }
        self._nearest_spreads: dict[Clocks, deque[float]] = {}

    def known(self, clocks: Clocks) -> Known:
        clocks = clocks._replace(cpu_mhz=self._only_cpu_mhz or clocks.cpu_mhz)
        latency_ms = self._latency.at(clocks)
        # The share of the time spent on memory is how strongly the latency answers to the memory clock.
        slower_ms = self._latency.at(clocks._replace(emc_mhz=0.99 * clocks.emc_mhz))
        memory_share = min(max(100 * (slower_ms / latency_ms - 1), 0.0), 1.0)
        power_w = self._power.at(clocks) if self._power else published_power_w(clocks)
        idle_share = assumed_idle_w(clocks, self._top) / published_power_w(clocks)
        idle_w = self._idle.at(clocks) if self._idle else idle_share * power_w
        return Known(latency_ms, power_w, min(idle_w, power_w), memory_share, clocks.cpu_mhz)

    def spread(self, clocks: Clocks) -> deque[float]:
        if not self._spreads:
            return deque()
        if clocks not in self._nearest_spreads:
            nearest = min(self._spreads, key=lambda at: sum(abs(math.log(a / b)) for a, b in zip(at, clocks)))
            self._nearest_spreads[clocks] = self._spreads[nearest]
        return self._nearest_spreads[clocks]
