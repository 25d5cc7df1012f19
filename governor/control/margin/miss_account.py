"""The misses that a hold may still afford: the part of the margin that carries its guarantee.

This is adaptive conformal inference (Gibbs and Candès, 2021). Each frame earns the allowed miss rate and each miss
costs one. The lower the balance, the rarer the miss that the margin aims at, and an overdrawn account gets the
fastest step. So whatever the latencies, the misses at slower steps exceed the allowed share by at most the overdraft
and one more.
"""

from __future__ import annotations

# In misses at the 99th percentile and above. A lower percentile scales them, as its count of misses wanders more.
_OVERDRAFT = 2.0
_SAVINGS = 3.0
_DEEPEST_DEBT = 4.0
# With full savings. Aiming at exactly the allowed rate would exceed it in half of all runs.
_HIGHEST_AIM = 0.85


class MissAccount:
    def __init__(self, percentile: float) -> None:
        self.allowed_rate = 1 - percentile / 100
        self._unit = max(1.0, 100 * self.allowed_rate)
        self._balance = 0.0
        self._missing_at_fastest = False

    @property
    def aimed_rate(self) -> float:
        """The share of frames that the margin should leave uncovered; zero if none may be."""
        return self.allowed_rate * _HIGHEST_AIM * max(self._balance + _OVERDRAFT, 0.0) / (_SAVINGS + _OVERDRAFT)

    @property
    def in_debt(self) -> bool:
        return self._balance < 0

    @property
    def can_afford_a_miss(self) -> bool:
        return self._balance * self._unit >= 1

    @property
    def overdrawn(self) -> bool:
        return self._balance <= -_OVERDRAFT

    def add(self, missed: bool, at_fastest: bool) -> None:
        # An overload that no step could have met counts once, or it would be paid for long after it has ended.
        excused, self._missing_at_fastest = missed and at_fastest and self._missing_at_fastest, missed and at_fastest
        change = self.allowed_rate - (missed and not excused)
        self._balance = min(max(self._balance + change / self._unit, -_DEEPEST_DEBT), _SAVINGS)
