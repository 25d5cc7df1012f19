"""From holds, frames and the board's condition to floors and caps. docs/reference/control.md has the rules."""

from __future__ import annotations

import math
from typing import Any

from governor.base.errors import InputError
from governor.control import description, feedback
from governor.control.chooser import Chooser
from governor.control.clocks.choice import Choice, Rule
from governor.control.clocks.history import ClockHistory
from governor.control.clocks.rests import Depth
from governor.control.evidence.watch import Watch
from governor.control.frames.timeline import FrameSpan, Timeline
from governor.control.hold import Hold
from governor.control.learning.learner import Learner
from governor.control.measuring import Measuring
from governor.control.receipt.statement import stock_run
from governor.control.standing_back import StandingBack
from governor.control.steering import Steering
from governor.control.types import ControlSettings, Decision, Event, Frame, Legacy, Wishes
from governor.model.activity import Activity
from governor.model.clocks import UNSET, Bounds, Clocks, Steps
from governor.model.condition import Condition
from governor.model.plan import Goal, Plan
from governor.model.profile import Profile
from governor.model.study import Advice

_EXPECTED_WITHIN_S = 2.0
_NO_WISHES = Wishes()


class Controller:
    def __init__(
        self, steps: Steps, settings: ControlSettings, emc_is_floorless: bool = False, has_sensor: bool = False
    ) -> None:
        self._settings = settings
        self._events: list[Event] = []
        self._standing_back = StandingBack(settings.thermal_margin_c, self._events.append)
        self._history = ClockHistory()
        self._timeline = Timeline()
        self._watch = Watch(self._timeline)
        self._steering = Steering(settings, self._timeline, self._watch, emc_is_floorless)
        self._chooser = Chooser(steps, settings, self._steering, self._standing_back, self._events.append, has_sensor)
        self._holds = self._chooser.holds
        self._measuring = Measuring(self._chooser, self._standing_back, self._history)
        self._decision = Decision(None, None, "no hold")
        self._decided = True
        self._now_s = 0.0

    @property
    def metering(self) -> bool:
        return self._decision.bounds is not None

    @property
    def watching(self) -> bool:
        """Watching takes CPU time and keeps the GPU powered, neither of which may count against stock."""
        choice = self._chooser.choice
        return self.metering and not (choice and choice.rule is Rule.STOCK)

    @property
    def meters_closely(self) -> bool:
        """Whether more than a figure for `status` depends on the power readings."""
        return bool(self._chooser.limiter or any(hold.comparison or hold.learner for hold in self._chooser.active[:1]))

    @property
    def has_sensor(self) -> bool:
        return self._chooser.has_sensor

    @property
    def may_learn(self) -> bool:
        return self._settings.power_budget_w is None

    @property
    def spares_gpu(self) -> bool:
        return self._steering.spares_gpu

    @property
    def knows_its_processes(self) -> bool:
        """Only a process that announces its frames, or starts the whole program, is known to be behind them."""
        return self._chooser.all_announce or all(hold.announces or hold.wishes.whole for hold in self._chooser.active)

    @property
    def hears_late(self) -> bool:
        return any(hold.wishes.whole and hold.announces for hold in self._chooser.active)

    @property
    def undecided(self) -> bool:
        """Whether `decide` may now answer otherwise than it last did."""
        return not self._decided or self._chooser.due_s < (self._decision.wake_at_s or math.inf)

    def check(self, settings: ControlSettings) -> None:
        """Raises InputError if some hold could not follow these settings."""
        for hold in self._holds.values():
            _refuse_learning_under_a_budget(hold.model, hold.profile, settings)

    def configure(self, settings: ControlSettings, has_sensor: bool = False) -> None:
        self._chooser.has_sensor = has_sensor
        if settings != self._settings:
            self._settings = self._steering.settings = self._chooser.settings = settings
            self._standing_back.thermal_margin_c = settings.thermal_margin_c
            self._chooser.use_steps(self._chooser.tables.steps)

    def set_hold(
        self, hold_id: int, model: str, goal: Goal, profile: Profile | None, now_s: float, wishes: Wishes = _NO_WISHES
    ) -> None:
        """Start or change a hold, and bring the working clocks back. With no profile, the model is learned."""
        hold, has_sensor = self._holds.get(hold_id), self._chooser.has_sensor
        if hold is None or (hold.goal, hold.model, hold.wishes) != (goal, model, wishes) or hold.profile is not profile:
            _refuse_learning_under_a_budget(model, profile, self._settings)
            if goal.power_w and not (has_sensor or (profile and profile.knows_power)):
                raise InputError(
                    f"A power limit cannot be kept, as this board has no sensor and {model} no measured power.",
                    f"Run `governor calibrate --model {model} --power-log FILE` with a meter's log.",
                )
            if hold is None or hold.model != model:
                hold = Hold(model, goal, now_s)
            hold.update(goal, profile, wishes, self._chooser.tables, has_sensor)
            self._holds[hold_id] = hold
            self._timeline.apply_new_goal(hold)
            self._chooser.choose_soon()
        hold.expected_until_s = now_s + _EXPECTED_WITHIN_S
        self._watch.unannounced.hear(now_s)
        self._decided = self._decided and not self._steering.depth
        self._hear(hold, now_s)

    def release(self, hold_id: int, now_s: float) -> Legacy:
        self._now_s = now_s
        hold = self._holds.pop(hold_id, None)
        if hold is None:
            return Legacy()
        self._timeline.forget(hold)
        self._chooser.choose_soon()
        stock = (
            None if hold.comparison is None or hold.goal.power_w else stock_run(hold.comparison, hold.goal.deadline_ms)
        )
        return Legacy(hold.learner.unstored() if hold.learner else None, stock)

    def advise(self, learner: Learner, advice: Advice, now_s: float) -> None:
        """The answer to a Question."""
        self._now_s = now_s
        learner.hear(advice, now_s)
        self._chooser.choose_soon()

    def begin(self, hold_id: int, at_s: float, work: float, now_s: float, hurried: bool = False) -> None:
        hold = self._holds[hold_id]
        self._timeline.begin(hold, at_s, work).hurried = hurried
        usual = work <= hold.cadence.usual_work and not hurried
        self._decided = self._decided and not self._steering.follows_frames and usual
        self._hear(hold, now_s)

    def offloaded(self, hold_id: int, took_ms: float, now_s: float) -> None:
        """A frame ran elsewhere. Unless another is running here, the hold rests until it is next heard from."""
        hold = self._holds[hold_id]
        hold.tally.add(took_ms, now_s, self._measuring.meter, offloaded=True)
        hold.tally.misses += took_ms > hold.goal.deadline_ms
        hold.cadence.skip()
        hold.heard_s = self._now_s = now_s
        self._timeline.forget_lost(now_s)
        if not hold.offloading and not any(span.hold is hold for span in self._timeline.open):
            hold.offloading = True
            self._chooser.choose_soon()

    def report(self, hold_id: int, frame: Frame, now_s: float) -> None:
        hold, choice, standing_back = self._holds[hold_id], self._chooser.choice, self._standing_back
        before = hold.outline()
        self._hear(hold, now_s)
        span = feedback.place(hold, frame, self._timeline, now_s)
        rule = choice.rule if choice else None
        if rule in (Rule.PLAN, Rule.LIMIT) and not (standing_back.overridden_by or standing_back.retreating):
            feedback.learn_speed(hold, frame, span, self._history)
        in_effect = choice is not None and not standing_back.reason
        verdict = feedback.count(hold, frame, span, in_effect, self._own_cpu_cap_mhz(hold), self._measuring.meter)
        if choice:
            self._charge(hold, span, verdict, in_effect, choice)
        if hold.learner or hold.comparison:
            self._measuring.add_frame(hold, frame, span, verdict.missed)
        hold.expected_until_s = -math.inf
        if not hold.announces:
            self._watch.unannounced.hear(span.end_s if frame.end_s else now_s, frame.latency_ms)
        self._decided = self._decided and not (self._steering.follows_frames or span.course or span.hurried)
        self._chooser.reconsider(hold, hold.outline() != before)

    def watch(self, activity: Activity) -> None:
        self._now_s = max(activity.at_s, self._now_s)
        if not (self._chooser.active and self.watching):
            return
        self._timeline.forget_lost(self._now_s)
        steering = self._steering
        before = steering.cappable(True)
        cap_mhz = self._decision.bounds.caps.cpu_mhz if self._decision.bounds else UNSET
        stretch = self._chooser.tables.steps.top.cpu_mhz / cap_mhz if cap_mhz else 1.0
        self._watch.add(activity, self._chooser.active, steering.spares_gpu, steering.depth == Depth.PARKED, stretch)
        steering.see_emc(activity.clocks.emc_mhz)
        if self._watch.in_frame or steering.depth:
            self._history.see(activity.clocks, activity.at_s)
        if steering.cappable(True) != before:
            self._chooser.choose_soon()
        if sum(steering.cappable(True)) > sum(before):
            for pace in filter(None, (hold.cadence.pace for hold in self._chooser.active)):
                pace.retry_soon()
        self._decided = False

    def measure(self, power_w: float, now_s: float) -> None:
        self._measuring.add_reading(power_w, now_s)

    def observe(self, steps: Steps, condition: Condition, now_s: float) -> None:
        self._now_s, standing_back = now_s, self._standing_back
        before = standing_back.reason, standing_back.throttled
        standing_back.observe(condition, now_s)
        if self._chooser.limiter:
            self._chooser.limiter.see_over_current(condition.over_current_events)
        if any(hold.learner for hold in self._chooser.active):
            self._chooser.choose_soon()  # a learner waits for other work to end, and for its reviews
        if steps != self._chooser.tables.steps:
            self._chooser.use_steps(steps)
        if before != (standing_back.reason, standing_back.throttled):
            self._chooser.choose_soon()
        for hold in self._chooser.active:
            if hold.profiled:
                hold.profiled.watch_drift(bool(condition.throttled) or standing_back.hot, now_s)

    def give_way(self, to: str | None) -> None:
        """Somebody else, named for the holders, sets the clocks for now; None when that ends."""
        if to != self._standing_back.overridden_by:
            self._standing_back.overridden_by = to
            self._chooser.choose_soon()

    def applied(self, asked: Bounds | None, actual: Clocks, took_s: float, now_s: float) -> None:
        """`actual` has the rates of the clocks that are pinned."""
        self._now_s = now_s
        self._steering.applied(asked, took_s, now_s)
        if asked is None or self._standing_back.overridden_by:
            self._history.bound(None, now_s - took_s)
            return
        ends = [(rate, rate) if floor == cap and rate else (floor, cap) for rate, floor, cap in zip(actual, *asked)]
        # Each clock changes at some moment during the writes.
        self._history.bound(
            Bounds(*(Clocks(*end) for end in zip(*ends))), now_s - took_s / 2, self._steering.is_rest(asked)
        )

    def decide(self, now_s: float) -> Decision:
        """The same object for as long as nothing in it changes."""
        self._now_s = now_s
        self._bring_up_to_date()
        if self.undecided or now_s >= (self._decision.wake_at_s or math.inf):
            decision = self._decide(now_s)
            self._decision, self._decided = self._decision if decision == self._decision else decision, True
        return self._decision

    def take_events(self) -> list[Event]:
        events = self._events.copy()
        self._events.clear()
        return events

    def plan(self, hold_id: int) -> Plan:
        self._bring_up_to_date()
        return self._chooser.plan(self._holds[hold_id])

    def describe(self, hold_id: int) -> dict[str, Any]:
        self._bring_up_to_date()
        hold, busy_between = self._holds[hold_id], self._watch.other_work.gpu_seen_busy
        return description.describe(hold, self._chooser, self._standing_back.reason, busy_between, self._now_s)

    def _hear(self, hold: Hold, now_s: float) -> None:
        if hold.quiet:
            hold.silence_s = max(hold.silence_s, now_s - hold.heard_s)
            self._chooser.choose_soon()
        hold.heard_s = self._now_s = now_s
        hold.offloading = False

    def _bring_up_to_date(self) -> None:
        self._decided = not self._chooser.update(self._now_s) and self._decided

    def _own_cpu_cap_mhz(self, hold: Hold) -> float:
        """The rate to which a whole program's code outside its frames is being held, if it is."""
        bounds = self._decision.bounds
        return bounds.caps.cpu_mhz if bounds and hold.wishes.whole and len(self._chooser.active) == 1 else 0.0

    def _charge(self, hold: Hold, span: FrameSpan, verdict: feedback.Verdict, in_effect: bool, choice: Choice) -> None:
        account, charged = hold.account, verdict.missed and in_effect
        account.add(charged, choice.clocks == choice.fastest)
        if hold.profiled and choice.rule is Rule.PLAN:
            if charged:
                hold.missed_from_rest = self._steering.was_resting_at(span.start_s)
            untroubled = in_effect and hold.profiled.closed_loop and not (account.in_debt or hold.sprinting)
            hold.stock_trial.add(verdict.share_of_budget, untroubled and not self._steering.cappable(True).gpu)

    def _decide(self, now_s: float) -> Decision:
        chooser, standing_back = self._chooser, self._standing_back
        bounds, until_s, reason = None, math.inf, "every hold is quiet" if self._holds else "no hold"
        if chooser.choice is None or standing_back.retreating or standing_back.overridden_by:
            self._steering.stop()
            self._watch.pause()
        else:
            if chooser.choice.rule is Rule.STOCK:
                self._watch.look_away()
            steps, hot = chooser.tables.steps, standing_back.hot
            bounds, until_s, reason = self._steering.decide(chooser.choice, chooser.active, steps, hot, now_s)
            reason = chooser.qualified(reason)
        until_s = min(until_s, chooser.due_s)
        return Decision(
            bounds, until_s if until_s < math.inf else None, (chooser.choice and standing_back.reason) or reason
        )


def _refuse_learning_under_a_budget(model: str, profile: Profile | None, settings: ControlSettings) -> None:
    if profile is None and settings.power_budget_w is not None:
        raise InputError(
            f"{model} cannot be learned under a power budget, as its power is unknown.",
            f"Run `governor calibrate --model {model}`.",
        )
