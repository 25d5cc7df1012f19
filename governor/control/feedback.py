"""What one report teaches: about its hold's misses, its cadence, its overlaps and its speed."""

from __future__ import annotations

import math
from typing import NamedTuple

from governor.control.clocks.history import ClockHistory
from governor.control.frames.tally import Meter
from governor.control.frames.timeline import FrameSpan, Timeline
from governor.control.hold import Hold
from governor.control.types import Frame
from governor.model.clocks import Clocks

# A frame that was abandoned sooner than this share of its deadline failed for some reason other than time.
_ABANDONED_LATE = 0.5
_AT_THE_STEP = 0.9


class Verdict(NamedTuple):
    missed: bool
    share_of_budget: float


def place(hold: Hold, frame: Frame, timeline: Timeline, now_s: float) -> FrameSpan:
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


def learn_speed(hold: Hold, frame: Frame, span: FrameSpan, history: ClockHistory) -> None:
    member = hold.profiled
    if member and (not frame.abandoned or _gave_up_late(hold, frame)):
        start_s, table = span.end_s - frame.latency_ms / 1000, member.table
        least, most = history.work(start_s, span.end_s, table.latency_ms, table.fastest.latency_ms) or (0.0, 0.0)
        if least:
            # The forecast is moved only as far as is certain.
            length = min(max(member.typical(frame.work), least), most)
            member.add(math.log(length), frame.work, frame.latency_ms, span.start_s)


def explore(hold: Hold, frame: Frame, span: FrameSpan, history: ClockHistory, clocks: Clocks) -> bool:
    """Give the learner a frame that ran alone at its step. True if it is time for another step."""
    usual = frame.work == hold.cadence.usual_work and not hold.pipelined
    if not (hold.learner and usual and history.share(span.start_s, span.end_s, clocks) >= _AT_THE_STEP):
        return False
    latency_ms = math.inf if frame.abandoned else frame.latency_ms / frame.work
    return hold.learner.add(clocks, latency_ms, hold.learning_budget_ms)


def count(hold: Hold, frame: Frame, span: FrameSpan, in_effect: bool, meter: Meter) -> Verdict:
    tally, cadence = hold.tally, hold.cadence
    oversized = hold.is_oversized(frame.work)
    allowed_ms = span.deadline_ms * (frame.work / cadence.usual_work if oversized else 1.0)
    failed = frame.abandoned and not _gave_up_late(hold, frame)
    missed = (frame.abandoned and not failed) or frame.waited_ms + frame.latency_ms > allowed_ms
    tally.add(None if failed else frame.waited_ms + frame.latency_ms, span.end_s, meter)
    tally.misses += missed
    tally.abandoned += frame.abandoned
    tally.oversized += oversized
    timed = span.announced or frame.end_s is not None
    cadence.add(span.start_s, span.end_s, frame.work, timed, in_effect and hold.goal.policy == "auto" and not oversized)
    if missed:
        hold.stay_for_rare_frames()
    hold.silence_s = 0.0
    if frame.abandoned:
        # What it left on the GPU may run on, and is not another program's.
        span.end_s += min(frame.latency_ms, hold.goal.deadline_ms) / 1000
    share = math.inf if missed else frame.latency_ms / hold.budget_ms * span.deadline_ms / allowed_ms
    return Verdict(missed, share)


def _gave_up_late(hold: Hold, frame: Frame) -> bool:
    return frame.latency_ms >= _ABANDONED_LATE * hold.goal.deadline_ms
