"""When the holds' frames ran: those that have begun, and the latest that have ended."""

from __future__ import annotations

import itertools
import math
from collections import deque
from dataclasses import dataclass
from typing import Iterator

from governor.control.clocks.course import Course
from governor.control.hold import Hold

_ENDED_KEPT = 256
_ENDED_COMPARED = 16
_MOST_OPEN = 1024
# Threads take their times a moment before they send them.
_SAME_START_S = 0.001
_TOUCHING_SHARE = 0.02
_LOST_AFTER_DEADLINES, _LOST_AFTER_S = 5, 2.0


@dataclass(eq=False)
class FrameSpan:
    hold: Hold
    start_s: float
    end_s: float  # infinite while the frame runs
    work: float
    announced: bool
    deadline_ms: float
    judged: bool = False  # whether it needs a course of its own
    course: Course | None = None
    hurried: bool = False  # part of its deadline had gone before it began


class Timeline:
    def __init__(self) -> None:
        self.open: list[FrameSpan] = []
        self.last_end_s = -math.inf
        self._ended: deque[FrameSpan] = deque(maxlen=_ENDED_KEPT)

    def begin(self, hold: Hold, at_s: float, work: float) -> FrameSpan:
        span = FrameSpan(hold, at_s, math.inf, work, True, hold.goal.deadline_ms)
        self.open = [*self.open[1 - _MOST_OPEN :], span]
        return span

    def end(self, hold: Hold, start_s: float, end_s: float, work: float, timed: bool) -> FrameSpan:
        """Close the frame that began then. A report with no time of its own closes the hold's oldest."""
        own = [span for span in self.open if span.hold is hold]
        span = min(own, key=lambda span: abs(span.start_s - start_s) if timed else span.start_s, default=None)
        if span and (not timed or abs(span.start_s - start_s) <= max(_SAME_START_S, (end_s - start_s) / 2)):
            self.open.remove(span)
            span.end_s = end_s
        else:
            span = FrameSpan(hold, start_s, end_s, work, False, hold.goal.deadline_ms)
        self._ended.appendleft(span)
        self.last_end_s = max(self.last_end_s, end_s)
        return span

    def apply_new_goal(self, hold: Hold) -> None:
        """To its running frame. If frames overlap, the new goal is a later frame's."""
        for span in self.open:
            if span.hold is hold and not hold.pipelined:
                span.judged, span.deadline_ms = False, hold.goal.deadline_ms

    def forget(self, hold: Hold) -> None:
        self.open = [span for span in self.open if span.hold is not hold]

    def forget_lost(self, now_s: float) -> None:
        """Give up on frames whose reports will not come, or they would explain other work for ever."""
        self.open = [span for span in self.open if now_s < _lost_at_s(span)]

    def beside(self, span: FrameSpan) -> Iterator[FrameSpan]:
        """The frames that ran at the same time as this one."""
        least_s = _SAME_START_S / 2 + _TOUCHING_SHARE * (span.end_s - span.start_s)
        for other in itertools.chain(self.open[:_ENDED_COMPARED], itertools.islice(self._ended, _ENDED_COMPARED)):
            if other is not span and min(span.end_s, other.end_s) - max(span.start_s, other.start_s) > least_s:
                yield other

    def during(self, start_s: float, end_s: float) -> Iterator[tuple[FrameSpan, float]]:
        """Each announced frame that ran in that time, and for how long."""
        recent = itertools.takewhile(lambda span: span.end_s > start_s or not span.announced, self._ended)
        for span in itertools.chain(self.open, recent):
            inside_s = min(span.end_s, end_s) - max(span.start_s, start_s)
            if span.announced and span.hold.announces and inside_s > 0:
                yield span, inside_s


def _lost_at_s(span: FrameSpan) -> float:
    deadline_s = span.deadline_ms / 1000 * max(span.work / span.hold.cadence.usual_work, 1.0)
    return -math.inf if span.hold.quiet else span.start_s + max(_LOST_AFTER_S, _LOST_AFTER_DEADLINES * deadline_s)
