"""Which clocks were in effect when, so that each report is judged against the clocks that it ran at."""

from __future__ import annotations

import math
from collections import deque
from typing import Callable, Iterator

from governor.model.clocks import NO_CLOCKS, Bounds, Clocks

_CHANGES_KEPT = 256


class ClockHistory:
    """A clock that is not pinned is taken to run as it was last seen to under load, within its floor and cap."""

    def __init__(self) -> None:
        self.clocks: Clocks | None = None  # None while the board is not ours
        self._bounds: Bounds | None = None
        self._seen = NO_CLOCKS
        self._changes: deque[tuple[float, Clocks | None]] = deque(maxlen=_CHANGES_KEPT)

    def bound(self, bounds: Bounds | None, at_s: float) -> None:
        self._bounds = bounds
        self._record(at_s)

    def see(self, clocks: Clocks, at_s: float) -> None:
        self._seen = clocks
        self._record(at_s)

    def work(self, start_s: float, end_s: float, latency_ms: Callable[[Clocks], float]) -> float | None:
        """How many inferences the profile expects in that time; for one real inference, this is its slowdown."""
        work = 0.0
        for clocks, duration_s in self._spells(start_s, end_s):
            if clocks is None:
                return None
            work += 1000 * duration_s / latency_ms(clocks)
        return work

    def share(self, start_s: float, end_s: float, clocks: Clocks) -> float:
        """How much of that time was spent at `clocks`."""
        spent_s = sum(duration_s for each, duration_s in self._spells(start_s, end_s) if each == clocks)
        return spent_s / (end_s - start_s) if end_s > start_s else 0.0

    def _record(self, at_s: float) -> None:
        clocks = None
        if self._bounds is not None:
            ends = zip(self._seen, *self._bounds)
            clocks = Clocks(*(min(max(seen, floor) or cap, cap or math.inf) for seen, floor, cap in ends))
        if clocks != self.clocks:
            self.clocks = clocks
            self._changes.appendleft((max(at_s, self._changes[0][0]) if self._changes else at_s, clocks))

    def _spells(self, start_s: float, end_s: float) -> Iterator[tuple[Clocks | None, float]]:
        for since_s, clocks in self._changes:
            if since_s < end_s:
                # A microsecond is the rounding of a report's times.
                if since_s <= start_s + 1e-6:
                    yield clocks, end_s - start_s
                    return
                yield clocks, end_s - since_s
                end_s = since_s
        yield None, end_s - start_s
