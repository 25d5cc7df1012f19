"""Continuous clocks for a deadline: Lemma 1 with its limits handled, and the true optimum.

Both lie on one curve. For a weight w = λ/D, each clock f with latency term k·f^-n and power term κ·f³
minimises p + w·t at f = (w·k·n / 3κ)^(1/(n+3)). The code works with log w.
"""

from __future__ import annotations

import math
from typing import Callable, NamedTuple

from governor.model.paper import PaperFit

_LOG_WEIGHT_LIMIT = 300.0
_BISECTIONS = 64
_MAX_NEWTON_STEPS = 100


class Range(NamedTuple):
    low_ghz: float
    high_ghz: float


class Solution(NamedTuple):
    memory_ghz: float
    compute_ghz: float
    latency_s: float
    energy_j: float
    feasible: bool


class _Clock:
    """One clock's share of the problem."""

    def __init__(self, scale: float, exponent: float, kappa: float, limits: Range) -> None:
        self.scale = scale
        self.exponent = exponent
        self.limits = limits
        # Degenerate fits: a clock that buys no time stays low, and one that costs no power stays high.
        self.fixed_ghz = limits.low_ghz if scale * exponent == 0 else limits.high_ghz if kappa == 0 else None
        self._offset = 0.0 if self.fixed_ghz else math.log(scale * exponent) - math.log(3 * kappa)

    def capped_ghz(self, log_weight: float) -> float:
        return self.fixed_ghz or min(math.exp((log_weight + self._offset) / (self.exponent + 3)), self.limits.high_ghz)

    def clamped_ghz(self, log_weight: float) -> float:
        return max(self.capped_ghz(log_weight), self.limits.low_ghz)

    def log_weight_at_minimum(self) -> float:
        return (self.exponent + 3) * math.log(self.limits.low_ghz) - self._offset


class Solver:
    def __init__(self, fit: PaperFit, memory: Range, compute: Range) -> None:
        self._fit = fit
        self._memory = _Clock(fit.a, fit.b, fit.kappa_mem, memory)
        self._compute = _Clock(fit.c, fit.d, fit.kappa_com, compute)
        self._fastest_s = fit.latency_s(memory.high_ghz, compute.high_ghz)
        self._free = [clock for clock in (self._memory, self._compute) if not clock.fixed_ghz]
        self._lowest_log_weight = min((clock.log_weight_at_minimum() for clock in self._free), default=0.0)

    def lemma1(self, deadline_s: float) -> Solution:
        """Least p·D. A clock over its maximum is held there while the other is solved for; one below is raised."""
        if deadline_s <= self._fastest_s:
            return self._solution(_LOG_WEIGHT_LIMIT, deadline_s)
        # Log latency is convex and falling in log w, so Newton's method from the slow side cannot overshoot.
        log_weight = self._lowest_log_weight
        for _ in range(_MAX_NEWTON_STEPS):
            latency_s = slope_s = 0.0
            for clock in (self._memory, self._compute):
                rate_ghz = clock.capped_ghz(log_weight)
                term_s = clock.scale * rate_ghz**-clock.exponent
                latency_s += term_s
                if not clock.fixed_ghz and rate_ghz < clock.limits.high_ghz:
                    slope_s += term_s * clock.exponent / (clock.exponent + 3)
            if latency_s <= deadline_s * (1 + 1e-12) or slope_s == 0:
                break
            log_weight += math.log(latency_s / deadline_s) * latency_s / slope_s
        return self._solution(min(log_weight, _LOG_WEIGHT_LIMIT), deadline_s)

    def optimum(self, deadline_s: float = math.inf) -> Solution:
        """Least p·t with t ≤ D, which is the lemma at min(D, T*) with both limits of each clock held."""

        def far_enough(log_weight: float) -> bool:
            memory_ghz, compute_ghz = self._memory.clamped_ghz(log_weight), self._compute.clamped_ghz(log_weight)
            latency_s = self._fit.latency_s(memory_ghz, compute_ghz)
            # Energy stops falling where w = p/t.
            past_least_energy = math.exp(log_weight) * latency_s >= self._fit.power_w(memory_ghz, compute_ghz)
            return past_least_energy and latency_s <= deadline_s

        return self._solution(_first(far_enough), deadline_s)

    def _solution(self, log_weight: float, deadline_s: float) -> Solution:
        memory_ghz, compute_ghz = self._memory.clamped_ghz(log_weight), self._compute.clamped_ghz(log_weight)
        latency_s = self._fit.latency_s(memory_ghz, compute_ghz)
        energy_j = self._fit.power_w(memory_ghz, compute_ghz) * latency_s
        return Solution(memory_ghz, compute_ghz, latency_s, energy_j, self._fastest_s <= deadline_s)


def _first(holds: Callable[[float], bool]) -> float:
    """The least log weight from which `holds` is true, or the limit."""
    low, high = -_LOG_WEIGHT_LIMIT, _LOG_WEIGHT_LIMIT
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
