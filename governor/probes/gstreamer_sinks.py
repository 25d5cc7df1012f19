"""Counting each frame once, at the slowest of a pipeline's sinks."""

from __future__ import annotations

import math
import re
from collections import deque
from typing import Hashable

from governor.probes.probe import Ended

_WATCH_FIRST_S = 0.5
_RECENT = 15
_SILENCE_S = 2.0
# Another sink takes over only when it is clearly slower.
_SLOWER_RATIO, _SLOWER_MS = 1.5, 1.0
_SAME_START_S = 0.0005
_MOST_KEPT = 10_000
AUDIO = re.compile("audio|alsa|pulse|jack|osssink", re.IGNORECASE)


class _Sink:
    def __init__(self, route: str) -> None:
        self.route = route
        self.is_audio = bool(AUDIO.search(route))
        self.recent_ms: deque[float] = deque(maxlen=_RECENT)
        self.uncounted: deque[Ended] = deque(maxlen=_MOST_KEPT)
        self.heard_s = 0.0

    @property
    def typical_ms(self) -> float:
        return sorted(self.recent_ms)[(len(self.recent_ms) - 1) // 2]


class Sinks:
    """The tracer gives a record for each buffer at each sink, however many sources lead there."""

    def __init__(self) -> None:
        self._sinks: dict[Hashable, _Sink] = {}
        self._chosen: _Sink | None = None
        self._choose_at_s = math.inf
        self._last_start_s = self._taken_over_s = -math.inf

    @property
    def route(self) -> str:
        return self._chosen.route if self._chosen else ""

    def add(self, key: Hashable, route: str, frame: Ended) -> None:
        if key not in self._sinks:
            self._sinks[key] = _Sink(route)
        sink = self._sinks[key]
        sink.recent_ms.append(frame.latency_ms)
        sink.uncounted.append(frame)
        sink.heard_s = frame.end_s
        if self._choose_at_s == math.inf:
            self._choose_at_s = frame.end_s + _WATCH_FIRST_S

    def take(self, now_s: float, last_call: bool = False) -> list[Ended]:
        frames = self._count()
        if self._sinks and (last_call or now_s >= self._choose_at_s):
            self._choose_at_s = now_s + _WATCH_FIRST_S
            self._choose()
            frames += self._count()
        return frames

    def _count(self) -> list[Ended]:
        if not self._chosen or not self._chosen.uncounted:
            return []
        frames = [frame for frame in self._chosen.uncounted if _start_s(frame) > self._taken_over_s]
        self._chosen.uncounted.clear()
        self._last_start_s = max([self._last_start_s, *map(_start_s, frames)])
        for sink in self._sinks.values():
            while sink.uncounted and _start_s(sink.uncounted[0]) <= self._last_start_s + _SAME_START_S:
                sink.uncounted.popleft()
        return frames

    def _choose(self) -> None:
        latest_s = max(sink.heard_s for sink in self._sinks.values())
        self._sinks = {
            key: sink
            for key, sink in self._sinks.items()
            if latest_s - sink.heard_s <= _SILENCE_S + sink.typical_ms / 1000
        }
        best = max(self._sinks.values(), key=lambda sink: (not sink.is_audio, sink.typical_ms))
        chosen = self._chosen
        if (
            chosen is None
            or chosen not in self._sinks.values()
            or chosen.is_audio > best.is_audio
            or (len(best.recent_ms) == _RECENT and best.typical_ms > chosen.typical_ms * _SLOWER_RATIO + _SLOWER_MS)
        ):
            self._chosen, self._taken_over_s = best, self._last_start_s + _SAME_START_S


def _start_s(frame: Ended) -> float:
    return frame.end_s - frame.latency_ms / 1000
