"""What one report teaches: about its hold's misses, its cadence, its overlaps and its speed."""

from __future__ import annotations

import math
from typing import NamedTuple

from governor.control.history import ClockHistory
from governor.control.hold import Hold
from governor.control.tally import Meter
from governor.control.timeline import Span, Timeline
from governor.control.types import Frame
from governor.model.clocks import Clocks

# A frame that was abandoned sooner than this share of its deadline failed for some reason other than time.
_ABANDONED_LATE = 0.5
_AT_THE_STEP = 0.9


class Verdict(NamedTuple):
    missed: bool
    share_of_budget: float
    ours: bool  # whether other clocks could have made a difference


def place(hold: Hold, frame: Frame, timeline: Timeline, now_s: float) -> Span:
    """Put the frame on the timeline, and note what it overlapped."""
    timed = frame.end_s is not None
    end_s = now_s if frame.end_s is None else frame.end_s
    span = timeline.end(hold, end_s - frame.latency_ms / 1000, end_s, frame.work, timed)
    hold.sends_begin = span.announced
    for other in timeline.beside(span):
        if other.hold is hold:
            # Reports that were held up arrive together, and only seem to overlap.
            hold.pipelined_until = hold.memory_ends if timed or span.announced else 0
        elif other.hold.on_cpu == hold.on_cpu:
            hold.overlapped_until, other.hold.overlapped_until = hold.memory_ends, other.hold.memory_ends
    if hold.profiled and hold.overlapped:
        hold.profiled.share(True)
    return span


def learn_speed(hold: Hold, frame: Frame, span: Span, history: ClockHistory) -> None:
    member = hold.profiled
    if member and (not frame.abandoned or _gave_up_late(hold, frame)):
        length = history.work(span.end_s - frame.latency_ms / 1000, span.end_s, member.table.latency_ms)
        if length:
            member.add(math.log(length), frame.work, frame.latency_ms, span.start_s)


def explore(hold: Hold, frame: Frame, span: Span, history: ClockHistory, clocks: Clocks) -> bool:
    """Give the learner a frame that ran alone at its step. True if it is time for another step."""
    usual = frame.work == hold.cadence.usual_work and not hold.pipelined
    if not (hold.learner and usual and history.share(span.start_s, span.end_s, clocks) >= _AT_THE_STEP):
        return False
    latency_ms = math.inf if frame.abandoned else frame.latency_ms / frame.work
    return hold.learner.add(clocks, latency_ms, hold.learning_budget_ms)


def count(hold: Hold, frame: Frame, span: Span, in_effect: bool, meter: Meter) -> Verdict:
    tally, cadence = hold.tally, hold.cadence
    oversized = hold.is_oversized(frame.work)
    allowed_ms = span.deadline_ms * (frame.work / cadence.usual_work if oversized else 1.0)
    missed = frame.abandoned or frame.latency_ms > allowed_ms
    tally.add(frame.latency_ms, span.end_s, meter)
    tally.misses += missed
    tally.abandoned += frame.abandoned
    tally.oversized += oversized
    timed = span.announced or frame.end_s is not None
    cadence.add(span.start_s, span.end_s, frame.work, timed, in_effect and hold.goal.policy == "auto" and not oversized)
    if frame.abandoned:
        # What it left on the GPU may run on, and is not another program's.
        span.end_s += min(frame.latency_ms, hold.goal.deadline_ms) / 1000
    share = math.inf if missed else frame.latency_ms / hold.budget_ms * span.deadline_ms / allowed_ms
    return Verdict(missed, share, not frame.abandoned or _gave_up_late(hold, frame))


def _gave_up_late(hold: Hold, frame: Frame) -> bool:
    return frame.latency_ms >= _ABANDONED_LATE * hold.goal.deadline_ms
