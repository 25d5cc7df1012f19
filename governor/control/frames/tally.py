"""What `status` tells of a hold's frames."""

from __future__ import annotations

from array import array
from collections import deque
from typing import Any, NamedTuple

from governor.control.frames.meter import Meter, Total, used_j
from governor.model.percentile import nearest_rank

_LATENCIES_KEPT = 1000
# Rates are taken between marks, which span half a minute or this many frames.
_MARKS_KEPT, _MARK_EVERY_S = 30, 1.0
# Several time constants of the slowest power monitor.
_SHORTEST_METERED_S = 2.0


class _Mark(NamedTuple):
    at_s: float
    reports: int
    total: Total | None
    offloaded: int


class Tally:
    def __init__(self) -> None:
        self.reports = self.misses = self.abandoned = self.oversized = 0
        self.offloaded = 0  # frames that ran elsewhere. They teach nothing, so they are not among `reports`
        self._latencies_ms = array("d")
        self._next = 0
        self._slowest_ms = [0.0]  # between the last two marks, and since
        self._marks: deque[_Mark] = deque(maxlen=_MARKS_KEPT)
        self._latest: _Mark | None = None

    def add(self, latency_ms: float | None, end_s: float, meter: Meter, offloaded: bool = False) -> None:
        """A frame that failed has no latency."""
        if latency_ms is not None:
            self._latencies_ms[self._next : self._next + 1] = array("d", [latency_ms])
            self._next = (self._next + 1) % _LATENCIES_KEPT
        self.reports += not offloaded
        self.offloaded += offloaded
        self._latest = _Mark(end_s, self.reports + self.offloaded, meter.total(end_s), self.offloaded)
        if not self._marks or end_s >= self._marks[-1].at_s + _MARK_EVERY_S:
            self._marks.append(self._latest)
            self._slowest_ms = [self._slowest_ms[-1], 0.0]
        self._slowest_ms[-1] = max(self._slowest_ms[-1], latency_ms or 0.0)

    def interrupt(self) -> None:
        """The frames have stopped, and so has the meter."""
        self._marks.clear()
        self._slowest_ms = [0.0]

    def to_json(self) -> dict[str, Any]:
        p50_ms, p99_ms = (nearest_rank(self._latencies_ms, share) if self._latencies_ms else None for share in (50, 99))
        fps, energy_mj = self._rates()
        counts = {
            "reports": self.reports + self.offloaded,
            "offloaded_share": self.offloaded and round(self.offloaded / (self.reports + self.offloaded), 4),
            "misses": self.misses,
            "abandoned": self.abandoned,
            "oversized": self.oversized,
        }
        latencies = {"p50_ms": p50_ms, "p99_ms": p99_ms, "recent_ms": max(self._slowest_ms) or None}
        return {**counts, **latencies, "fps": fps, "energy_mj_measured": energy_mj}

    def _rates(self) -> tuple[float | None, float | None]:
        if not self._marks or self._latest is None or self._latest.at_s <= self._marks[0].at_s:
            return None, None
        first, last = self._marks[0], self._latest
        fps = (last.reports - first.reports) / (last.at_s - first.at_s)
        first = next((mark for mark in self._marks if used_j(mark.total, last.total) is not None), last)
        energy_j = used_j(first.total, last.total)
        # The meter rests with the clocks, so it has not seen the frames that ran elsewhere.
        if energy_j is None or last.offloaded > first.offloaded or last.at_s - first.at_s < _SHORTEST_METERED_S:
            return round(fps, 3), None
        return round(fps, 3), round(1000 * energy_j / (last.reports - first.reports), 3)
