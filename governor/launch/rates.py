"""How many frames or tokens a run gave each second, as its owner would count them."""

from __future__ import annotations

import math
from typing import NamedTuple

from governor.probes.probe import Ended

_LEAST_PAUSE_S = 0.25
_STANDS_OUT = 2  # how many times a pause is longer than the intervals that it is compared with
_MOST_WARM_UP_FRAMES = 200


class _Start(NamedTuple):
    pause_s: float
    warm_up_frames: int
    at_s: float
    frames: int  # those that are known only to have ended by `at_s`


class FrameRate:
    """From the end of any warm-up: a few first frames, and then a pause that no later interval comes near.

    Later pauses count, since a camera that stalls has not kept its rate.
    """

    def __init__(self) -> None:
        self._starts: list[_Start] = []
        self._frames = 0
        self._last_s = -math.inf

    def add(self, frame: Ended) -> None:
        interval_s = frame.end_s - self._last_s
        while self._starts and self._starts[-1].pause_s < _STANDS_OUT * interval_s:
            self._starts.pop()
        if interval_s >= _LEAST_PAUSE_S and self._frames <= _MOST_WARM_UP_FRAMES:
            self._starts.append(_Start(interval_s, self._frames, frame.end_s, self._frames + 1))
        elif not frame.timely and frame.end_s < self._starts[-1].at_s + frame.latency_ms / 2000:
            self._starts[-1] = self._starts[-1]._replace(at_s=frame.end_s, frames=self._frames + 1)
        self._frames += 1
        self._last_s = max(self._last_s, frame.end_s)

    @property
    def warm_up_frames(self) -> int:
        return self._start.warm_up_frames

    @property
    def duration_s(self) -> float:
        return self._last_s - self._start.at_s

    @property
    def per_s(self) -> float | None:
        return (self._frames - self._start.frames) / self.duration_s if self.duration_s > 0 else None

    @property
    def _start(self) -> _Start:
        """A warm-up is the lesser part of a run, and what follows it is more than one burst."""
        for start in reversed(self._starts[1:]):
            if 2 * start.warm_up_frames < self._frames and self._last_s - start.at_s >= _LEAST_PAUSE_S:
                return start
        return self._starts[0] if self._starts else _Start(0.0, 0, math.inf, 0)


class TokenRate:
    """While answers are generated: without the prompts, and without the waits for them."""

    warm_up_frames = 0

    def __init__(self) -> None:
        self.duration_s = 0.0
        self._intervals = 0
        self._last_s = -math.inf
        self._interval_s = math.inf

    def add(self, token: Ended) -> None:
        interval_s = max(token.end_s - self._last_s, 0.0)
        # A prompt that was cached looks like a token, and shows only by the wait before it.
        wait_s = interval_s - token.latency_ms / 1000
        if wait_s < max(_LEAST_PAUSE_S, _STANDS_OUT * self._interval_s) and token.work <= 1:
            self.duration_s += interval_s
            self._intervals += 1
        if token.work <= 1 and interval_s < math.inf:
            self._interval_s = interval_s
        self._last_s = max(self._last_s, token.end_s)

    @property
    def per_s(self) -> float | None:
        return self._intervals / self.duration_s if self.duration_s > 0 else None
