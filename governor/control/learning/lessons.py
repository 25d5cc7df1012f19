"""Leading one hold's learner: what it aims at, when it may go on, and which frames it is given."""

from __future__ import annotations

import math
from typing import Sequence

from governor.control.clocks.history import ClockHistory
from governor.control.frames.timeline import FrameSpan
from governor.control.hold import Hold
from governor.control.learning.learner import Findings, Learner
from governor.control.power.limiter import Limiter
from governor.control.types import Frame
from governor.model.clocks import Clocks, Steps
from governor.model.study import Aim

_WARM_UP_REPORTS = 3
_AT_THE_STEP = 0.9
_PACED_GAP_SHARE = 0.1


def go_on(
    hold: Hold, steps: Steps, cappable: Sequence[bool], limiter: Limiter | None, has_sensor: bool, now_s: float
) -> Findings | None:
    """Afterwards the learner's `attempt` is the step to try, if any. Returns its question for the search."""
    learner, member = hold.learner, hold.profiled
    assert learner
    if member and member.contradicts_profile and not (hold.relearned or learner.in_round):
        # Only once, since frames that keep changing would otherwise be learned for ever.
        learner = hold.learner = Learner(None, has_sensor)
        hold.relearned, learner.yardstick.varies, member = True, True, None
    steps = Steps(steps.emc_mhz, steps.gpu_mhz[:1], steps.cpu_mhz) if hold.on_cpu else steps
    able = learner.use_steps(steps, cappable, hold.profile is not None, now_s)
    if not (able and cappable[1] and hold.times_are_known) or hold.sprinting or (member and hold.goal.policy != "auto"):
        learner.interrupt()
        return None
    aim = aim_of(hold)
    if not learner.in_round:
        if not learner.wants(aim, hold.account.can_afford_a_miss, now_s) or (member and not member.knows_its_speed):
            return None
        learner.begin_round(aim, (member and member.slowdown) or 1.0, now_s)
    if limiter and not (learner.busy or (limiter.has_credit and hold.tally.reports > _WARM_UP_REPORTS)):
        return None
    first = Clocks(*map(min, limiter.lasting_clocks, steps.top)) if limiter else None
    return learner.go_on(aim, first, hold.account.can_afford_a_miss)


def aim_of(hold: Hold) -> Aim:
    """In times for a unit of work."""
    goal, cadence, usual = hold.goal, hold.cadence, hold.cadence.usual_work
    paced = not cadence.outruns if goal.period_ms else cadence.gap_s > _PACED_GAP_SHARE * cadence.interval_s
    period_ms = 1000 * cadence.interval_s / usual if paced or hold.pipelined else None
    aim = Aim(None, goal.power_w, goal.percentile, period_ms or None, 1000 * cadence.gap_s / usual)
    if goal.power_w:
        return aim
    largest = max((work for work in cadence.works if not hold.is_oversized(work)), default=usual)
    aim, pace = aim._replace(budget_ms=hold.budget_ms / largest), cadence.pace
    if pace and pace.outside_kilocycles:
        return aim._replace(pace_ms=pace.expected_ms / usual, outside_kilocycles=pace.outside_kilocycles / usual)
    return aim._replace(pace_ms=pace.room_ms / usual) if pace and pace.room_ms < math.inf else aim


def gauge(hold: Hold, frame: Frame, span: FrameSpan, history: ClockHistory) -> None:
    """A frame that ran alone at the learner's top step."""
    learner = hold.learner
    assert learner
    if learner.top and _is_usual(hold, frame) and history.share(span.start_s, span.end_s, learner.top) >= _AT_THE_STEP:
        learner.yardstick.add(span.end_s, frame.latency_ms / frame.work)


def give(hold: Hold, frame: Frame, span: FrameSpan, missed: bool, history: ClockHistory, top: Clocks) -> bool:
    """A frame that ran alone while a step was being tried. True if the learner is done with that step."""
    learner = hold.learner
    if not (learner and learner.attempt):
        return False
    attempt, unit_ms = learner.attempt, frame.latency_ms / frame.work
    if hold.tally.reports <= _WARM_UP_REPORTS or history.share(span.start_s, span.end_s, attempt.clocks) < _AT_THE_STEP:
        attempt.restart()
        return False
    below_top = any(0 < rate < highest for rate, highest in zip(attempt.clocks, top)) and learner.measured > 0
    pace = hold.cadence.pace
    late = pace and pace.sprinting and attempt.is_behind(pace.expected_ms)
    if below_top and (late or (missed and attempt.is_to_blame(unit_ms, aim_of(hold).budget_ms or math.inf))):
        learner.give_up()
        return True
    if trial := attempt.add(span.end_s, frame.latency_ms, unit_ms if _is_usual(hold, frame) else None):
        learner.finish(trial)
    return trial is not None


def _is_usual(hold: Hold, frame: Frame) -> bool:
    return frame.work == hold.cadence.usual_work and not frame.abandoned
