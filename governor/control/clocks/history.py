"""Which clocks were in effect when, so that each report is judged against the clocks that it ran at."""

from __future__ import annotations

import math
from collections import deque
from typing import Callable, Iterator

from governor.model.clocks import NO_CLOCKS, UNSET, Bounds, Clocks

_CHANGES_KEPT = 256


class ClockHistory:
    """A clock that is not pinned is taken to run as it was last seen to under load, within its floor and cap."""

    def __init__(self) -> None:
        self._bounds: Bounds | None = None
        self._seen, self._resting = NO_CLOCKS, False
        self._changes: deque[tuple[float, Clocks | None, bool]] = deque(maxlen=_CHANGES_KEPT)

    def bound(self, bounds: Bounds | None, at_s: float, resting: bool = False) -> None:
        self._bounds, self._resting = bounds, resting
        self._record(at_s)

    def see(self, clocks: Clocks, at_s: float) -> None:
        self._seen = clocks
        self._record(at_s)

    def work(
        self, start_s: float, end_s: float, latency_ms: Callable[[Clocks], float], fastest_ms: float
    ) -> tuple[float, float] | None:
        """The least and the most inferences that the profile expects in that time; for one real one, its slowdown.

        The two differ for a frame that began in a rest, where the stock governors raise the clocks unseen.
        """
        least = most = 0.0
        for clocks, duration_s, resting in self._spells(start_s, end_s):
            if clocks is None:
                return None
            least += 1000 * duration_s / latency_ms(clocks)
            most += 1000 * duration_s / (min(fastest_ms, latency_ms(clocks)) if resting else latency_ms(clocks))
        return least, most

    def share(self, start_s: float, end_s: float, clocks: Clocks) -> float:
        """How much of that time was spent at `clocks`, of which those that are UNSET may have been anything."""
        spent_s = sum(
            duration_s
            for each, duration_s, _ in self._spells(start_s, end_s)
            if each and all(rate in (ran, UNSET) for rate, ran in zip(clocks, each))
        )
        return spent_s / (end_s - start_s) if end_s > start_s else 0.0

    def _record(self, at_s: float) -> None:
        clocks = None  # while the board is not ours
        if self._bounds is not None:
            ends = zip(self._seen, *self._bounds)
            clocks = Clocks(*(min(max(seen, floor) or cap, cap or math.inf) for seen, floor, cap in ends))
        if not self._changes or (clocks, self._resting) != self._changes[0][1:]:
            self._changes.appendleft((max(at_s, self._changes[0][0]) if self._changes else at_s, clocks, self._resting))

    def _spells(self, start_s: float, end_s: float) -> Iterator[tuple[Clocks | None, float, bool]]:
        for since_s, clocks, resting in self._changes:
            if since_s < end_s:
                # A microsecond is the rounding of a report's times.
                if since_s <= start_s + 1e-6:
                    yield clocks, end_s - start_s, resting
                    return
                yield clocks, end_s - since_s, resting
                end_s = since_s
        yield None, end_s - start_s, False
