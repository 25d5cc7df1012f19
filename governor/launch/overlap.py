"""Noticing that a program keeps several frames under way at once."""

from __future__ import annotations

from collections import deque

from governor.probes.probe import Ended

_FRAMES, _OVERLAPPING_SHARE, _TOUCHING_SHARE = 6, 0.5, 0.05


class Overlap:
    def __init__(self) -> None:
        self._recent: deque[Ended] = deque(maxlen=_FRAMES + 1)

    def add(self, frame: Ended) -> float | None:
        """The usual latency of recent frames, if most of them began before the one before had ended."""
        self._recent.append(frame)
        recent = [frame for frame in self._recent if frame.timely]
        overlaps = [
            1000 * (later.end_s - earlier.end_s) < later.latency_ms * (1 - _TOUCHING_SHARE)
            for earlier, later in zip(recent, recent[1:])
        ]
        if len(overlaps) < _FRAMES or sum(overlaps) <= _OVERLAPPING_SHARE * len(overlaps):
            return None
        return sorted(frame.latency_ms for frame in recent)[len(recent) // 2]
