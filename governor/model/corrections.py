"""Looking up a profile's corrections: a measured step's own, or else interpolated between nodes."""

from __future__ import annotations

import bisect
import functools
import math
from typing import Sequence

from governor.model.clocks import SAME_RATE_MHZ, Clocks
from governor.model.fitted import Fitted, Local
from governor.model.profile import Point

_CACHED_RATES = 256


def same_rate(rates: Sequence[float], rate: float) -> float | None:
    """The one of the ascending `rates` that is the same step as `rate`."""
    near = rates[bisect.bisect_left(rates, rate - SAME_RATE_MHZ) : bisect.bisect_right(rates, rate + SAME_RATE_MHZ)]
    return min(near, key=lambda each: abs(each - rate), default=None)


class _Axis:
    def __init__(self, node_rates: Sequence[float], measured_rates: Sequence[float]) -> None:
        self._nodes = node_rates
        self._measured = measured_rates
        self.locate = functools.lru_cache(_CACHED_RATES)(self._locate)

    def _locate(self, rate: float) -> tuple[float, int, int, float]:
        """The rate as it was measured, the nodes below and above it, and the weight of the one above."""
        nodes = self._nodes
        if not rate or not nodes[-1]:
            rate = nodes[-1]
        rate = same_rate(self._measured, rate) or rate
        above = bisect.bisect_left(nodes, rate)
        if above in (0, len(nodes)):
            end = min(above, len(nodes) - 1)
            return rate, end, end, 0.0
        return rate, above - 1, above, math.log(rate / nodes[above - 1]) / math.log(nodes[above] / nodes[above - 1])


class Corrections:
    def __init__(self, fitted: Fitted, points: Sequence[Point]) -> None:
        self._at_nodes = fitted.at_nodes
        self._gpu_nodes, self._cpu_nodes = map(len, fitted.node_rates_mhz[1:])
        self._measured = {point.clocks: (local, point) for point, local in zip(points, fitted.at_points)}
        rates = [sorted(set(axis)) for axis in zip(*self._measured)]
        self._emc, self._gpu, self._cpu = map(_Axis, fitted.node_rates_mhz, rates)
        # Tables run through the CPU rates fastest, so one line of nodes serves many steps in a row.
        self._line = functools.lru_cache(1)(self._build_line)

    def at(self, clocks: Clocks) -> tuple[Local, Point | None]:
        """With the step's measurements, if it has any."""
        cpu_mhz, below, above, weight = self._cpu.locate(clocks.cpu_mhz)
        emc_mhz, gpu_mhz, line = self._line(clocks.emc_mhz, clocks.gpu_mhz)
        measured = self._measured.get(Clocks(emc_mhz, gpu_mhz, cpu_mhz))
        return measured or (Local._make(_mix(line[below], line[above], weight)), None)

    def _build_line(self, emc_mhz: float, gpu_mhz: float) -> tuple[float, float, list[list[float]]]:
        emc_mhz, *emc_nodes, emc_weight = self._emc.locate(emc_mhz)
        gpu_mhz, *gpu_nodes, gpu_weight = self._gpu.locate(gpu_mhz)
        starts = [int(emc * self._gpu_nodes + gpu) * self._cpu_nodes for emc in emc_nodes for gpu in gpu_nodes]
        corners = zip(*(self._at_nodes[start : start + self._cpu_nodes] for start in starts))
        line = [_mix(_mix(a, b, gpu_weight), _mix(c, d, gpu_weight), emc_weight) for a, b, c, d in corners]
        return emc_mhz, gpu_mhz, line


def _mix(first: Sequence[float], second: Sequence[float], weight: float) -> list[float]:
    return [low + weight * (high - low) for low, high in zip(first, second)]
