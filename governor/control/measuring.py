"""Passing frames and power readings to what is being measured: a learner's step, a comparison, a limit."""

from __future__ import annotations

from governor.control import feedback
from governor.control.chooser import Chooser
from governor.control.clocks.choice import Rule
from governor.control.clocks.history import ClockHistory
from governor.control.frames.meter import Meter
from governor.control.frames.timeline import FrameSpan
from governor.control.hold import Hold
from governor.control.learning import lessons
from governor.control.receipt.spell import Ruler
from governor.control.standing_back import StandingBack
from governor.control.types import Frame


class Measuring:
    def __init__(self, chooser: Chooser, standing_back: StandingBack, history: ClockHistory) -> None:
        self.meter = Meter()
        self._chooser, self._standing_back, self._history = chooser, standing_back, history

    def add_frame(self, hold: Hold, frame: Frame, span: FrameSpan, missed: bool) -> None:
        learner, rule = hold.learner, self._rule() if self._alone() else None
        choice = self._chooser.choice
        if learner and learner.in_round and rule and choice and choice.clocks == learner.top:
            lessons.gauge(hold, frame, span, self._history)
        if learner and learner.attempt:
            if rule is not Rule.TRIAL or self._standing_back.throttled:
                learner.attempt.restart()
            elif lessons.give(hold, frame, span, missed, self._history, self._chooser.tables.steps.top):
                self._chooser.choose_soon()
        if hold.comparison:
            settled = rule in (Rule.PLAN, Rule.LIMIT) and not (learner and learner.busy)
            ruler = Ruler.STOCK if rule is Rule.STOCK else Ruler.GOVERNOR if settled else None
            feedback.compare(hold, frame, span, missed, ruler, rule in (Rule.STOCK, Rule.WAIT), self.meter)

    def add_reading(self, power_w: float, now_s: float) -> None:
        self.meter.add(now_s, power_w)
        alone, limiter, rule = self._alone(), self._chooser.limiter, self._rule()
        learner = alone.learner if alone else None
        if learner and learner.attempt:
            learner.attempt.read(now_s, power_w)
        if limiter is None:
            return
        if limiter.measure(power_w, rule is Rule.LIMIT, now_s):
            self._chooser.choose_soon()
        if limiter.in_debt and alone and rule in (Rule.TRIAL, Rule.STOCK):
            if learner and rule is Rule.TRIAL:
                learner.give_up()
            elif alone.comparison:
                alone.comparison.leave_stock()
            self._chooser.choose_soon()

    def _alone(self) -> Hold | None:
        """The whole board's power says something about one hold only while it is the only one."""
        return self._chooser.active[0] if len(self._chooser.active) == 1 else None

    def _rule(self) -> Rule | None:
        """None while the clocks are not ours."""
        choice = self._chooser.choice
        return choice.rule if choice and not self._standing_back.reason else None
