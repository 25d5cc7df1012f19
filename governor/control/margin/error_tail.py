"""High quantiles of a forecast's recent errors, assuming no shape for as far as the errors reach."""

from __future__ import annotations

import bisect
import math
from array import array
from statistics import median

_FEWEST_FOR_SLOPE = 6
_FEWEST_GAPS, _MOST_GAPS = 3, 15
_FEWEST_TO_SKIP_ONE = 8


class ErrorTail:
    def __init__(self, size: int) -> None:
        self._size = size
        self._in_order = array("d")
        self._sorted = array("d")
        self._oldest = 0

    def __len__(self) -> int:
        return len(self._sorted)

    def add(self, error: float) -> None:
        if len(self._in_order) < self._size:
            self._in_order.append(error)
        else:
            del self._sorted[bisect.bisect_left(self._sorted, self._in_order[self._oldest])]
            self._in_order[self._oldest] = error
            self._oldest = (self._oldest + 1) % self._size
        bisect.insort(self._sorted, error)

    def seen(self, rate: float, cautious: bool = False) -> float:
        """The error that this share of new ones should exceed, as far as the recent ones tell."""
        return self._sorted[-self._rank(rate, cautious)] if self._sorted else 0.0

    def bound(self, rate: float, cautious: bool) -> float:
        """The same, but beyond the errors seen the tail is taken to fall exponentially, which is slowly."""
        shortfall = self._rank(rate, cautious) / ((len(self) + 1) * rate)
        return self.seen(rate, cautious) + (self._slope() * math.log(shortfall) if shortfall > 1 else 0.0)

    def spread(self, count: int) -> list[float]:
        """Errors that each stand for an equal share of all."""
        return [self._sorted[int((index + 0.5) * len(self) / count)] for index in range(count)] if self._sorted else []

    def _rank(self, rate: float, cautious: bool) -> int:
        # One freak is not believed while there are misses to spare.
        least = 1 if cautious or len(self) < _FEWEST_TO_SKIP_ONE else 2
        return max(min(int((len(self) + 1) * rate), len(self)), least)

    def _slope(self) -> float:
        """How much further the error goes each time that it gets e times rarer."""
        errors = self._sorted
        if len(errors) < _FEWEST_FOR_SLOPE:
            return (errors[-1] - errors[0]) / 2 if errors else 0.0
        # In an exponential tail each gap times its rank is a sample of this. The median passes over a second hump.
        ranks = range(1, min(max(len(errors) // 3, _FEWEST_GAPS), _MOST_GAPS) + 1)
        return median(rank * (errors[-rank] - errors[-rank - 1]) for rank in ranks) / math.log(2)
