"""When the holds' frames ran: those that have begun, and the latest that have ended."""

from __future__ import annotations

import itertools
import math
from collections import deque
from dataclasses import dataclass
from typing import Iterator

from governor.control.course import Course
from governor.control.hold import Hold

_ENDED_KEPT = 256
_ENDED_COMPARED = 16
_MOST_OPEN = 1024
# Threads take their times a moment before they send them.
_SAME_START_S = 0.001
_TOUCHING_SHARE = 0.02


@dataclass(eq=False)
class Span:
    hold: Hold
    start_s: float
    end_s: float  # infinite while the frame runs
    work: float
    announced: bool
    deadline_ms: float
    judged: bool = False  # whether it needs a course of its own
    course: Course | None = None


class Timeline:
    def __init__(self) -> None:
        self.open: list[Span] = []
        self.last_end_s = -math.inf
        self._ended: deque[Span] = deque(maxlen=_ENDED_KEPT)

    def begin(self, hold: Hold, at_s: float, work: float) -> Span:
        span = Span(hold, at_s, math.inf, work, True, hold.goal.deadline_ms)
        self.open = [*self.open[1 - _MOST_OPEN :], span]
        return span

    def end(self, hold: Hold, start_s: float, end_s: float, work: float, timed: bool) -> Span:
        """Close the frame that began then. A report with no time of its own closes the hold's oldest."""
        own = [span for span in self.open if span.hold is hold]
        span = min(own, key=lambda span: abs(span.start_s - start_s) if timed else span.start_s, default=None)
        if span and (not timed or abs(span.start_s - start_s) <= max(_SAME_START_S, (end_s - start_s) / 2)):
            self.open.remove(span)
            span.end_s = end_s
        else:
            span = Span(hold, start_s, end_s, work, False, hold.goal.deadline_ms)
        self._ended.appendleft(span)
        self.last_end_s = max(self.last_end_s, end_s)
        return span

    def forget(self, hold: Hold, begun_before_s: float = math.inf) -> bool:
        """Give up on frames whose reports will not come. True if there were any."""
        count = len(self.open)
        self.open = [span for span in self.open if span.hold is not hold or span.start_s >= begun_before_s]
        return len(self.open) < count

    def beside(self, span: Span) -> Iterator[Span]:
        """The frames that ran at the same time as this one."""
        least_s = _SAME_START_S / 2 + _TOUCHING_SHARE * (span.end_s - span.start_s)
        for other in itertools.chain(self.open[:_ENDED_COMPARED], itertools.islice(self._ended, _ENDED_COMPARED)):
            if other is not span and min(span.end_s, other.end_s) - max(span.start_s, other.start_s) > least_s:
                yield other

    def during(self, start_s: float, end_s: float) -> Iterator[tuple[Span, float]]:
        """Each announced frame that ran in that time, and for how long."""
        recent = itertools.takewhile(lambda span: span.end_s > start_s or not span.announced, self._ended)
        for span in itertools.chain(self.open, recent):
            inside_s = min(span.end_s, end_s) - max(span.start_s, start_s)
            if span.announced and inside_s > 0:
                yield span, inside_s
