"""Which clocks were in effect when, so that each report is judged against the clocks that it ran at."""

from __future__ import annotations

import math
from collections import deque
from typing import Callable, NamedTuple

from governor.model.clocks import Clocks

_CHANGES_KEPT = 32
# A switch takes effect at some moment during its write. A report that this leaves less certain is not used.
_MOST_DOUBT = 0.01


class _Change(NamedTuple):
    begun_s: float
    done_s: float
    before: Clocks | None
    after: Clocks | None


class ClockHistory:
    """None stands for clocks that are not known, as under the stock governors."""

    def __init__(self) -> None:
        self.clocks: Clocks | None = None
        self.since_s = -math.inf
        self._changes: deque[_Change] = deque(maxlen=_CHANGES_KEPT)

    def record(self, clocks: Clocks | None, took_s: float, now_s: float) -> None:
        if clocks != self.clocks:
            self._changes.appendleft(_Change(max(now_s - took_s, self.since_s), now_s, self.clocks, clocks))
            self.clocks, self.since_s = clocks, now_s

    def work(self, start_s: float, end_s: float, latency_ms: Callable[[Clocks], float]) -> float | None:
        """How many inferences the profile expects in that time; for one real inference, this is its slowdown."""
        work = doubt = 0.0
        for begun_s, done_s, before, after in self._changes:
            if after is None:
                return None
            rate = 1000 / latency_ms(after)
            work += rate * max(end_s - max(done_s, start_s), 0.0)
            if start_s < done_s:
                if before is None:
                    return None
                earlier_rate = 1000 / latency_ms(before)
                switching_s = done_s - max(begun_s, start_s)
                work += switching_s * (rate + earlier_rate) / 2
                doubt += switching_s * abs(rate - earlier_rate) / 2
            if start_s >= done_s:
                return work if doubt < _MOST_DOUBT * work else None
            end_s = max(begun_s, start_s)
        return None
