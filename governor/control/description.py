"""What `status` tells of a hold, besides its plan."""

from __future__ import annotations

from typing import Any

from governor.control.chooser import Chooser
from governor.control.clocks.choice import Rule
from governor.control.hold import Hold
from governor.control.receipt.statement import statement

_IDLE_SHARE = 0.2


def describe(
    hold: Hold, chooser: Chooser, yielding: str | None, gpu_busy_between_frames: bool, now_s: float
) -> dict[str, Any]:
    member, comparison = hold.profiled, hold.comparison
    state, reason = _state(hold, chooser, yielding)
    slowdown = member and member.slowdown
    advice = member.advice(now_s, gpu_busy_between_frames) if member else None
    return {
        **hold.tally.to_json(),
        "slowdown": slowdown and round(slowdown, 4),
        "state": state,
        "reason": reason,
        "advice": advice or _limit_advice(hold, chooser) or hold.pace_advice() or _learning_advice(hold),
        "receipt": comparison
        and statement(comparison, hold.cadence.interval_s, _why_unsettled(hold, chooser, state, reason)),
    }


def _state(hold: Hold, chooser: Chooser, yielding: str | None) -> tuple[str, str]:
    choice = chooser.choice
    if hold.offloading:
        return "quiet", "its frames run on a server; the next one that runs here wakes it"
    if hold.quiet or choice is None:
        return "quiet", "no reports lately; the next frame or deadline wakes it"
    if yielding:
        return "yielding", yielding
    reason = chooser.qualified(choice.reason)
    if choice.rule is Rule.STOCK and (hold.profiled or not hold.wants_stock):
        return "stock", reason
    return "active" if hold.profiled and choice.rule is not Rule.TRIAL else "learning", reason


def _limit_advice(hold: Hold, chooser: Chooser) -> str | None:
    if not (hold.goal.power_w and chooser.limiter):
        return None
    if not chooser.limiter.can_keep:
        return f"The limit of {chooser.limiter.limit_w:g} W cannot be kept, even at the lowest clocks."
    if hold.cadence.gap_s > _IDLE_SHARE * hold.cadence.interval_s > 0:
        return "If the program has a pace of its own, a limit only makes its frames quicker. --fps would save energy."
    return None


def _learning_advice(hold: Hold) -> str | None:
    if not hold.times_are_known and (hold.learner or hold.comparison):
        return "Its reports arrive in bunches, so nothing can be measured from them. Have it flush each line."
    if hold.learner and hold.learner.problem and not hold.profile:
        return f"No profile could be made, and it is tried again at longer and longer intervals. {hold.learner.problem}"
    return None


def _why_unsettled(hold: Hold, chooser: Chooser, state: str, reason: str) -> str:
    if not chooser.has_sensor:
        return "This board has no power sensor, so no energy or saving could be measured."
    if _learning_advice(hold):
        return "Nothing has been governed, so there is no saving to tell."
    if hold.had_company:
        return "Other holds have shared the board. A model is learned, and its saving measured, only while it is alone."
    if hold.learner and (hold.learner.busy or (hold.wants_stock and not hold.profile)):
        return "The model is still being learned, so there is no saving to tell yet."
    if state == "learning":
        return f"No saving has been measured. The clocks follow {reason}."
    return "The governed clocks have not run for long enough to be measured."
