"""All of a run's frames, in little memory however long it lasts. It outlives any restart of the daemon."""

from __future__ import annotations

import heapq
import itertools
import math
from collections import Counter
from typing import Any

from governor.launch.rates import FrameRate, TokenRate
from governor.probes.probe import Ended

_BINS_PER_LOG = 2000  # so a percentile is within 0.03%
# A frame that was abandoned sooner than this share of its deadline failed for some reason other than time.
_ABANDONED_LATE = 0.5
# Each thread's first frames are held back, and so come after later ones of other threads.
_DISORDER_S = 10.0


class FrameLog:
    def __init__(self, of_tokens: bool = False, timely: bool = True) -> None:
        self.frames = self._prompts = self._misses = 0
        self.of_tokens = of_tokens
        self._work = 0.0
        self._finished: Counter[int] = Counter()
        self._abandoned: Counter[int] = Counter()
        # Lines that arrive in bursts cannot show the waits between answers.
        self.rate = TokenRate() if of_tokens and timely else FrameRate()
        self._unrated: list[tuple[float, int, Ended]] = []  # a heap

    def add(self, frame: Ended, deadline_ms: float | None, judged_ms: float) -> None:
        """`judged_ms` is the part of its latency to which the deadline applies."""
        is_prompt = self.of_tokens and frame.work > 1
        if not is_prompt or isinstance(self.rate, TokenRate):
            heapq.heappush(self._unrated, (frame.end_s, self.frames + self._prompts, frame))
            self._rate_until(frame.end_s - _DISORDER_S)
        if is_prompt:
            self._prompts += 1
            return
        self.frames += 1
        self._work += frame.work
        self._misses += judged_ms > (deadline_ms or math.inf) * (_ABANDONED_LATE if frame.abandoned else 1)
        (self._abandoned if frame.abandoned else self._finished)[_bin(frame.latency_ms)] += 1

    def recount(self, deadline_ms: float) -> None:
        """For a deadline that has turned out to be longer."""
        limits = (self._finished, _bin(deadline_ms)), (self._abandoned, _bin(_ABANDONED_LATE * deadline_ms))
        self._misses = sum(count for bins, limit in limits for each, count in bins.items() if each > limit)

    def figures(self, has_deadline: bool) -> dict[str, Any]:
        self._rate_until(math.inf)
        return {
            "frames": self.frames,
            "prompts": self._prompts if self.of_tokens else None,
            "abandoned": sum(self._abandoned.values()),
            "misses": self._misses if has_deadline else None,
            "fps": self.rate.per_s and round(self.rate.per_s, 3),
            "warm_up_frames": self.rate.warm_up_frames,
            "mean_work": round(self._work / self.frames, 3) if self.frames else None,
            "p50_ms": self._percentile_ms(50),
            "p99_ms": self._percentile_ms(99),
        }

    def _rate_until(self, end_s: float) -> None:
        while self._unrated and self._unrated[0][0] < end_s:
            self.rate.add(heapq.heappop(self._unrated)[2])

    def _percentile_ms(self, percentile: float) -> float | None:
        bins = sorted(self._finished)
        rank = math.ceil(round(sum(self._finished.values()) * percentile / 100, 6))
        reached = zip(bins, itertools.accumulate(self._finished[each] for each in bins))
        return next((round(math.exp(each / _BINS_PER_LOG), 4) for each, count in reached if count >= rank), None)


class FrameLogs:
    """A log for each stream. The stages of a pipeline each see every picture, so their frames must not be added up."""

    def __init__(self) -> None:
        self._logs: dict[str, FrameLog] = {}

    @property
    def frames(self) -> int:
        return sum(log.frames for log in self._logs.values())

    def add(self, frame: Ended, deadline_ms: float | None, of_tokens: bool, judged_ms: float) -> None:
        # Only Python's probe tells streams apart. Where it and another take over from each other, the stream goes on.
        if frame.stream and "" in self._logs:
            self._logs[frame.stream] = self._logs.pop("")
        stream = frame.stream or next(iter(self._logs), "")
        log = self._logs.get(stream)
        if log is None or (of_tokens and not log.of_tokens):
            log = self._logs[stream] = FrameLog(of_tokens, frame.timely)
        log.add(frame, deadline_ms, judged_ms)

    def recount(self, deadline_ms: float) -> None:
        for log in self._logs.values():
            log.recount(deadline_ms)

    def figures(self, has_deadline: bool, of_tokens: bool, main_stream: str) -> dict[str, Any]:
        """Those of the main stream, with the rest under `other_models`."""
        logs = {stream: log for stream, log in self._logs.items() if log.of_tokens == of_tokens}
        main = logs.get(main_stream) or max(logs.values(), key=lambda log: log.frames, default=None)
        if main is None:
            return {**dict.fromkeys(FrameLog().figures(has_deadline)), "other_models": []}
        others = [{"model": stream, **log.figures(has_deadline)} for stream, log in logs.items() if log is not main]
        return {**main.figures(has_deadline), "other_models": others}


def _bin(latency_ms: float) -> int:
    return round(_BINS_PER_LOG * math.log(max(latency_ms, 1e-6)))
