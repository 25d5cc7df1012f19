"""What one report teaches: about its hold's misses, its cadence, its overlaps and its speed."""

from __future__ import annotations

import math
from typing import NamedTuple

from governor.control.clocks.history import ClockHistory
from governor.control.frames.meter import Meter
from governor.control.frames.timeline import FrameSpan, Timeline
from governor.control.hold import Hold
from governor.control.receipt.spell import Ruler
from governor.control.types import Frame

# A frame that was abandoned sooner than this share of its deadline failed for some reason other than time.
_ABANDONED_LATE = 0.5
# A program's first frames also load and compile, which no clock makes up for.
_COLD_FRAMES, _COLD = 5, 2.0
_PAUSE_S, _PAUSE_INTERVALS = 1.0, 4
_BUNCH_MEMORY = 8


class Verdict(NamedTuple):
    missed: bool
    share_of_budget: float


def place(hold: Hold, frame: Frame, timeline: Timeline, now_s: float) -> FrameSpan:
    """Put the frame on the timeline, and note what it overlapped."""
    timed = frame.end_s is not None
    end_s = now_s if frame.end_s is None else frame.end_s
    span = timeline.end(hold, end_s - frame.latency_ms / 1000, end_s, frame.work, timed)
    hold.sends_begin = span.announced
    memory_ends = hold.memory_ends
    if not (timed or span.announced):
        bunched = end_s - hold.cadence.end_s < frame.latency_ms / 2000 / hold.goal.in_flight
        hold.bunched += (bunched - hold.bunched) / _BUNCH_MEMORY
    else:
        hold.bunched = 0.0
    for other in timeline.beside(span):
        if other.hold is hold:
            # Reports that were held up arrive together, and only seem to overlap.
            hold.pipelined_until = memory_ends if timed or span.announced else 0
        elif other.hold.on_cpu == hold.on_cpu:
            hold.overlapped_until, other.hold.overlapped_until = memory_ends, other.hold.memory_ends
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


def compare(
    hold: Hold, frame: Frame, span: FrameSpan, missed: bool, ruler: Ruler | None, under_stock: bool, meter: Meter
) -> None:
    comparison, cadence = hold.comparison, hold.cadence
    assert comparison
    if under_stock:
        cold = hold.tally.reports <= (_COLD_FRAMES if frame.latency_ms > _COLD * span.deadline_ms else 1)
        comparison.count_stock(frame.latency_ms, 1000 * cadence.interval_s, missed)
        if hold.sprinting or (missed and not cold and hold.account.in_debt):
            comparison.leave_stock()
    elif hold.sprinting:
        comparison.stumble()
    if hold.is_oversized(frame.work):
        comparison.pause(span.end_s)
    elif cadence.last_gap_s > max(_PAUSE_S, _PAUSE_INTERVALS * cadence.interval_s):
        comparison.pause(span.start_s)
    comparison.add(ruler if hold.times_are_known else None, span.start_s, span.end_s, meter, hold.account)


def count(hold: Hold, frame: Frame, span: FrameSpan, in_effect: bool, cpu_cap_mhz: float, meter: Meter) -> Verdict:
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
    warm = tally.reports > _COLD_FRAMES or not hold.wishes.whole
    paced = in_effect and hold.goal.policy == "auto" and warm and not oversized
    cadence.add(span.start_s, span.end_s, frame.work, timed, paced, cpu_cap_mhz)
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
