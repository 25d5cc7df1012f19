"""Making one run of frames for the daemon out of several models that run in different threads or processes.

One stream leads. While others run beside it, each of its frames stands for all the time that any model was busy since
its last. That time has no one start or end, so the daemon is given none, and does not rest the clocks within it.
"""

from __future__ import annotations

import math
from bisect import insort
from collections import Counter, deque
from itertools import accumulate

from governor.probes.probe import Began, Ended, Sighting

_REMEMBERED = 32
# A stream has stopped after this long, and this many of its usual intervals.
_SILENCE_S, _SILENT_INTERVALS = 0.5, 4
_FRAMES_TO_SEE_RATE = 8
# Another stream takes the lead only if it is this much nearer to the goal.
_NEARER = math.log(1.25)


class _Stream:
    def __init__(self) -> None:
        self.ends_s: list[float] = []  # in order, though several threads' frames may not come so
        self.begun = 0  # frames of which the daemon has heard the start, and so must hear the end

    @property
    def interval_s(self) -> float:
        return (self.ends_s[-1] - self.ends_s[0]) / max(len(self.ends_s) - 1, 1)

    @property
    def beat_s(self) -> float:
        """The interval that half of its time is spent in, or in shorter ones. So a burst of frames counts once."""
        intervals_s = sorted(later - earlier for earlier, later in zip(self.ends_s, self.ends_s[1:]))
        half_s = (self.ends_s[-1] - self.ends_s[0]) / 2
        return intervals_s[next(at for at, sum_s in enumerate(accumulate(intervals_s)) if sum_s >= half_s)]

    def runs_at(self, at_s: float) -> bool:
        return bool(self.ends_s) and at_s - self.ends_s[-1] < max(_SILENCE_S, _SILENT_INTERVALS * self.interval_s)


class Stages:
    def __init__(self, period_ms: float | None) -> None:
        self._period_ms = period_ms
        self._streams: dict[str, _Stream] = {}
        self._leader = ""
        self._led: Counter[str] = Counter()
        self._led_from_s = -math.inf  # when the leader's last frame began
        self._has_company = False
        self._spans: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED)  # the latest that were counted
        self._busy_ms = self._longest_ms = 0.0  # since the leader's last frame

    @property
    def main(self) -> str:
        """The stream that led for the most frames."""
        return max(self._led, key=self._led.__getitem__, default="")

    def add(self, sighting: Sighting) -> Sighting | None:
        """What the daemon is to hear."""
        name = sighting.stream
        stream = self._streams.get(name) or self._streams.setdefault(name, _Stream())
        if isinstance(sighting, Began):
            told = not self._has_company and (name == self._leader or not self._led)
            stream.begun += told
            return sighting if told else None
        insort(stream.ends_s, sighting.end_s)
        del stream.ends_s[:-_REMEMBERED]
        self._choose_leader(name, sighting.end_s)
        # A stream's first frames are held back, so some belong with frames that have long been told.
        if self._has_company and sighting.end_s > self._led_from_s:
            self._count(sighting)
        was_begun, stream.begun = stream.begun > 0, max(stream.begun - 1, 0)
        if name != self._leader:
            return sighting if was_begun else None
        self._led[name] += 1
        self._led_from_s = sighting.end_s - sighting.latency_ms / 1000
        # Each stage has the deadline, so none that missed it may be hidden.
        latency_ms = max(self._busy_ms, self._longest_ms, sighting.latency_ms)
        self._busy_ms = self._longest_ms = 0.0
        return (
            sighting if was_begun or not self._has_company else sighting._replace(latency_ms=latency_ms, timely=False)
        )

    def _choose_leader(self, name: str, at_s: float) -> None:
        running = [each for each, stream in self._streams.items() if each == name or stream.runs_at(at_s)]
        self._has_company = len(running) > 1
        if self._leader not in running or (
            name != self._leader and self._distance(name) < self._distance(self._leader) - _NEARER
        ):
            self._leader = name

    def _distance(self, name: str) -> float:
        """From one frame in each of the goal's periods. Until that is known, no comparison holds.

        A stage that runs for each object comes in bursts, and its mean rate may be the goal's by chance.
        """
        stream = self._streams[name]
        if len(stream.ends_s) < _FRAMES_TO_SEE_RATE or stream.interval_s <= 0:
            return math.nan
        if not self._period_ms:
            return 0.0
        beat_s = stream.beat_s
        return abs(math.log(1000 * beat_s / self._period_ms)) + abs(math.log(beat_s / stream.interval_s))

    def _count(self, frame: Ended) -> None:
        start_s = at_s = frame.end_s - frame.latency_ms / 1000
        for first_s, last_s in sorted([*self._spans, (frame.end_s, frame.end_s)]):
            self._busy_ms += 1000 * max(min(first_s, frame.end_s) - at_s, 0.0)
            at_s = max(at_s, last_s)
        self._spans.append((start_s, frame.end_s))
        self._longest_ms = max(self._longest_ms, frame.latency_ms)
