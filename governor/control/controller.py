"""From holds, frames and the board's condition to floors and caps. docs/reference/control.md has the rules."""

from __future__ import annotations

import math
from typing import Any, Iterator

from governor.base.errors import InputError
from governor.control import feedback
from governor.control.choice import Choice, choose, is_feasible, plan_for
from governor.control.demand import Demand
from governor.control.history import ClockHistory
from governor.control.hold import Hold
from governor.control.learner import Learner
from governor.control.rests import Depth
from governor.control.sharing import Sharing
from governor.control.standing_back import StandingBack, names
from governor.control.steering import Steering
from governor.control.tables import Tables, budget_note
from governor.control.tally import Meter
from governor.control.timeline import Span, Timeline
from governor.control.types import ControlSettings, Decision, Event, Frame, Learned, Notice
from governor.control.watch import Watch
from governor.model.activity import Activity
from governor.model.clocks import Bounds, Clocks, Steps
from governor.model.condition import Condition
from governor.model.plan import Goal, Plan
from governor.model.profile import Profile

# Choosing costs time for each hold, so a choice that can only save energy waits this long for each.
_PATIENCE_PER_HOLD_S = 0.005
# The clocks fall only at a review, so that noise seldom moves them.
_REVIEW_FRAMES, _REVIEW_S = 32, 0.5
_EXPECTED_WITHIN_S = 2.0
# A frame that has been open for this many deadlines has lost its report.
_LOST_AFTER_DEADLINES, _LOST_AFTER_S = 5, 2.0
_AT_THE_STEP = 0.9


class Controller:
    def __init__(self, steps: Steps, settings: ControlSettings, emc_is_floorless: bool = False) -> None:
        self._settings = settings
        self._holds: dict[int, Hold] = {}
        self._active: list[Hold] = []
        self._events: list[Event] = []
        self._standing_back = StandingBack(settings.thermal_margin_c, lambda remark: self._events.append(remark))
        self._history = ClockHistory()
        self._timeline = Timeline()
        self._watch = Watch(self._timeline)
        self._steering = Steering(settings, self._timeline, self._watch)
        self._steering.emc_is_floorless = emc_is_floorless
        self._meter = Meter()
        self._choice: Choice | None = None
        self._decision = Decision(None, None, "no hold")
        self._all_announce = False
        self._now_s = self._chosen_s = 0.0
        self._decided = True
        self._choose_at_s = self._quiet_at_s = math.inf
        self._use_steps(steps)

    @property
    def watching(self) -> bool:
        """Whether it wants to `watch` the board's activity and to `measure` its power."""
        return self._decision.bounds is not None and not self._standing_back.overridden_by

    @property
    def spares_gpu(self) -> bool:
        return self._steering.spares_gpu

    @property
    def all_announce(self) -> bool:
        return self._all_announce

    def set_hold(self, hold_id: int, model: str, goal: Goal, profile: Profile | None, now_s: float) -> None:
        """Start or change a hold, and bring the working clocks back. With no profile, the model is learned."""
        hold = self._holds.get(hold_id)
        if hold is None or hold.goal != goal or hold.profile is not profile or hold.model != model:
            if profile is None and self._settings.power_budget_w is not None:
                raise InputError(
                    f"{model} cannot be learned under a power budget, as its power is unknown.",
                    f"Run `governor calibrate --model {model}`.",
                )
            if hold is None or hold.model != model:
                hold = Hold(model, goal, now_s)
            hold.update(goal, profile, self._tables)
            self._holds[hold_id] = hold
            for span in self._timeline.open:
                if span.hold is hold and not hold.pipelined:  # otherwise the new deadline is a later frame's
                    span.judged, span.deadline_ms = False, goal.deadline_ms
            self._choose_soon()
        hold.expected_until_s = now_s + _EXPECTED_WITHIN_S
        self._watch.unannounced.hear(now_s)
        self._decided = self._decided and not self._steering.depth
        self._hear(hold, now_s)

    def release(self, hold_id: int, now_s: float) -> None:
        self._now_s = now_s
        if hold := self._holds.pop(hold_id, None):
            self._timeline.forget(hold)
            self._choose_soon()

    def begin(self, hold_id: int, at_s: float, work: float, now_s: float) -> None:
        hold = self._holds[hold_id]
        self._timeline.begin(hold, at_s, work)
        if not hold.sends_begin:
            hold.sends_begin = True
            self._choose_soon()
        self._decided = False
        self._hear(hold, now_s)

    def report(self, hold_id: int, frame: Frame, now_s: float) -> None:
        hold, choice, standing_back = self._holds[hold_id], self._choice, self._standing_back
        before = _mood(hold)
        self._hear(hold, now_s)
        span = feedback.place(hold, frame, self._timeline, now_s)
        ours = choice is not None and not (standing_back.overridden_by or standing_back.retreating)
        if hold.profiled and hold.overlapped:
            hold.profiled.share(True)
        if ours and choice and not choice.exploring:
            feedback.learn_speed(hold, frame, span, self._history)
        in_effect = ours and not standing_back.hot
        verdict = feedback.count(hold, frame, span, in_effect and hold.goal.policy == "auto", self._meter)
        if choice and hold.profiled and not choice.exploring:
            charged = verdict.missed and verdict.ours and in_effect
            hold.profiled.account.add(charged, choice.clocks == choice.fastest)
            hold.missed_from_rest = self._steering.was_resting_at(span.start_s) if charged else hold.missed_from_rest
            untroubled = hold.profiled.closed_loop and not (hold.profiled.account.in_debt or hold.sprinting)
            possible = in_effect and untroubled and not self._steering.cappable(True).gpu
            hold.stock_trial.add(math.inf if verdict.missed else frame.latency_ms / hold.budget_ms, possible)
        elif choice and hold.learner and in_effect:
            self._learn(hold, hold.learner, frame, span, choice.clocks)
        hold.expected_until_s = -math.inf
        if not hold.announces:
            self._watch.unannounced.hear(span.end_s if frame.end_s else now_s, frame.latency_ms)
        self._decided = self._decided and not span.announced and not self._steering.depth
        self._reconsider(hold, _mood(hold) != before or hold.tally.reports == 1)

    def watch(self, activity: Activity) -> None:
        self._now_s = now_s = max(activity.at_s, self._now_s)
        if not self._active:
            return
        for hold in {span.hold for span in self._timeline.open[:1]}:
            lost_s = max(_LOST_AFTER_S, _LOST_AFTER_DEADLINES * hold.goal.deadline_ms / 1000)
            self._timeline.forget(hold, now_s - lost_s * max(self._timeline.open[0].work, 1.0))
        steering = self._steering
        before = steering.cappable(True)
        self._watch.add(activity, self._active, steering.spares_gpu, steering.depth == Depth.PARKED)
        steering.see_emc(activity.clocks.emc_mhz)
        if self._watch.in_frame or steering.depth:
            self._history.see(activity.clocks, activity.at_s)
        if steering.cappable(True) != before:
            self._choose_soon()
        self._decided = False

    def measure(self, power_w: float) -> None:
        self._meter = Meter(self._meter.sum_w + power_w, self._meter.readings + 1)

    def observe(self, steps: Steps, condition: Condition, now_s: float) -> None:
        self._now_s = now_s
        before = self._standing_back.reason, self._standing_back.throttled
        self._standing_back.observe(condition, now_s)
        if steps != self._tables.steps:
            self._use_steps(steps)
            self._choose_soon()
        if before != (self._standing_back.reason, self._standing_back.throttled):
            self._choose_soon()
        for hold in self._active:
            if hold.profiled:
                hold.profiled.watch_drift(bool(condition.throttled) or self._standing_back.hot, now_s)

    def give_way(self, to: str | None) -> None:
        """Somebody else, named for the holders, sets the clocks for now; None when that ends."""
        if to != self._standing_back.overridden_by:
            self._standing_back.overridden_by = to
            self._choose_soon()

    def applied(self, asked: Bounds | None, actual: Clocks, took_s: float, now_s: float) -> None:
        """`actual` has the rates of the clocks that are pinned."""
        self._now_s = now_s
        self._steering.applied(asked, took_s, now_s)
        if asked is None or self._standing_back.overridden_by:
            self._history.bound(None, now_s - took_s)
            return
        ends = [(rate, rate) if floor == cap and rate else (floor, cap) for rate, floor, cap in zip(actual, *asked)]
        # Each clock changes at some moment during the writes.
        self._history.bound(Bounds(*(Clocks(*end) for end in zip(*ends))), now_s - took_s / 2)

    def decide(self, now_s: float) -> Decision:
        self._now_s = now_s
        if now_s >= min(self._choose_at_s, self._quiet_at_s):
            self._choose()
        if not self._decided or now_s >= (self._decision.wake_at_s or math.inf):
            decision = self._decide(now_s)
            self._decision, self._decided = self._decision if decision == self._decision else decision, True
        return self._decision

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def plan(self, hold_id: int) -> Plan:
        """The same object for as long as nothing in it changes."""
        if self._now_s >= self._choose_at_s:
            self._choose()
        return self._plan(self._holds[hold_id])

    def describe(self, hold_id: int) -> dict[str, Any]:
        if self._now_s >= self._choose_at_s:
            self._choose()
        hold = self._holds[hold_id]
        member, choice = hold.profiled, self._choice
        if hold.quiet or choice is None:
            state, reason = "quiet", "no reports lately; the next frame or deadline wakes it"
        elif self._standing_back.reason:
            state, reason = "yielding", self._standing_back.reason
        else:
            state, reason = "active" if member and not choice.exploring else "learning", choice.reason
        slowdown = member and member.slowdown
        advice = member.advice(self._now_s, self._watch.other_work.gpu_seen_busy) if member else None
        told = {"slowdown": slowdown and round(slowdown, 4), "state": state, "reason": reason}
        return {**hold.tally.to_json(), **told, "advice": advice or hold.pace_advice()}

    def _use_steps(self, steps: Steps) -> None:
        self._tables = Tables(steps, self._settings.power_budget_w)
        self._sharing = Sharing(steps, self._settings.power_budget_w)
        for hold in self._holds.values():
            hold.learner = hold.learner and Learner(steps, hold.learner.points)
            hold.update(hold.goal, hold.profile, self._tables)
        self._steering.forget_clocks()

    def _choose_soon(self) -> None:
        self._choose_at_s = -math.inf

    def _hear(self, hold: Hold, now_s: float) -> None:
        hold.heard_s = self._now_s = now_s
        if hold.quiet:
            self._choose_soon()

    def _reconsider(self, hold: Hold, changed: bool) -> None:
        """Choose again at once if the clocks have become too slow, and otherwise in good time."""
        choice, reports = self._choice, hold.tally.reports
        outlook = choice and choice.outlooks.get(hold)
        if changed or (
            choice and outlook and choice.clocks != choice.fastest and outlook.demand.outgrows(choice.clocks)
        ):
            at_s = self._chosen_s + _PATIENCE_PER_HOLD_S * max(len(self._active) - 4, 0) * changed
        elif reports % _REVIEW_FRAMES == 0 or reports in (2, 4, 8, 16):
            at_s = self._chosen_s + max(_PATIENCE_PER_HOLD_S * len(self._active), _REVIEW_S * (reports > 8))
        else:
            return
        self._choose_at_s = min(self._choose_at_s, at_s)

    def _learn(self, hold: Hold, learner: Learner, frame: Frame, span: Span, clocks: Clocks) -> None:
        undisturbed = len(self._active) == 1 and not self._standing_back.throttled and not hold.pipelined
        usual = frame.work == hold.cadence.usual_work
        if undisturbed and usual and self._history.share(span.start_s, span.end_s, clocks) >= _AT_THE_STEP:
            latency_ms = math.inf if frame.abandoned else frame.latency_ms / frame.work
            if learner.add(clocks, latency_ms, hold.learning_budget_ms):
                self._choose_soon()

    def _choose(self) -> None:
        self._choose_at_s, self._chosen_s, self._decided = math.inf, self._now_s, False
        self._find_active()
        choice = self._explore() or self._exploit(self._active)
        self._choice = choice = choice and choice._replace(reason=self._reason(choice))
        in_effect = not self._standing_back.reason
        for hold_id, hold in self._holds.items():
            if choice and not hold.quiet:
                hold.plan_is_current = False
                standing = in_effect and is_feasible(hold, choice), in_effect and choice.keeps_all
                if hold.told not in (None, (*standing, self._standing_back.reason)):
                    self._events.append(Notice(hold_id, self._plan(hold)))
                hold.told = (*standing, self._standing_back.reason)

    def _find_active(self) -> None:
        self._active, self._quiet_at_s = [], math.inf
        for hold in self._holds.values():
            quiet_at_s = hold.quiet_at_s(self._settings.quiet_after_s)
            hold.quiet = self._now_s >= quiet_at_s
            if hold.quiet:
                hold.tally.interrupt()
                self._timeline.forget(hold)
            else:
                self._active.append(hold)
                self._quiet_at_s = min(self._quiet_at_s, quiet_at_s)
        self._all_announce = all(hold.announces for hold in self._active)

    def _explore(self) -> Choice | None:
        if len(self._active) != 1 or self._settings.power_budget_w is not None:
            return None
        hold, top = self._active[0], self._tables.steps.top
        if hold.learner is None or not hold.may_explore():
            return None
        if hold.sprinting:
            return Choice(top, top, "the top clocks, as the application is behind its period", {}, exploring=True)
        step = hold.learner.next_step(hold.learning_budget_ms, self._steering.cappable(hold.announces))
        if step:
            return Choice(step, top, f"learning: measuring step {len(hold.learner.points) + 1}", {}, exploring=True)
        points = hold.learner.take_news()
        if points:
            self._events.append(Learned(hold.model, points))
        return None

    def _exploit(self, holds: list[Hold]) -> Choice | None:
        steering, company = self._steering, len(holds) > 1
        silent = company and not all(hold.tally.reports for hold in holds)
        demands = []
        for hold in holds:
            hold.keep_company(company)
            if hold.profiled:
                hold.profiled.share(hold.overlapped or silent or not steering.cappable(True).gpu)
                demand = Demand(hold, hold.profiled, steering.switches, company, silent)
                resting = self._now_s - steering.parked_s < 3 * hold.cadence.interval_s
                demand.weigh_gaps(resting, steering.cappable(True).cpu and not steering.cappable(False).cpu)
                demands.append(demand)
        return choose(holds, demands, self._tables.steps.top, self._sharing) if holds else None

    def _plan(self, hold: Hold) -> Plan:
        if hold.plan is None or not hold.plan_is_current:
            # A quiet hold is shown what it would get alone.
            choice = self._exploit([hold]) if hold.quiet or self._choice is None else self._choice
            assert choice
            plan = plan_for(hold, choice, tuple(self._notes(choice)))
            if self._standing_back.reason:
                plan = plan._replace(feasible=False)
            if hold.plan is None or plan != hold.plan:
                hold.plan = plan
            hold.plan_is_current = True
        return hold.plan

    def _notes(self, choice: Choice) -> Iterator[str]:
        if self._standing_back.reason:
            yield f"Not in effect: {self._standing_back.reason}."
        elif not choice.keeps_all and len(self._active) > 1:
            yield f"{len(self._active)} holds share the GPU and not every deadline can be kept, so it runs fastest."
        if self._settings.power_budget_w is not None:
            yield budget_note(self._settings.power_budget_w)

    def _reason(self, choice: Choice) -> str:
        reason, throttled = choice.reason, self._standing_back.throttled
        if self._settings.power_budget_w is not None:
            reason += f", within the budget of {self._settings.power_budget_w:g} W"
        return f"{reason}; {names(throttled)} throttled" if throttled else reason

    def _decide(self, now_s: float) -> Decision:
        choice, standing_back = self._choice, self._standing_back
        bounds, wake_at_s, reason = None, math.inf, "every hold is quiet" if self._holds else "no hold"
        if choice is None or standing_back.retreating or standing_back.overridden_by:
            self._steering.stop()
            self._watch.pause()
        else:
            known = len(choice.outlooks) == len(self._active)
            steps = self._tables.steps
            bounds, wake_at_s, reason = self._steering.decide(
                choice, steps, known, self._all_announce, standing_back.hot, now_s
            )
        wake_at_s = min(wake_at_s, self._quiet_at_s, self._choose_at_s)
        return Decision(
            bounds, wake_at_s if wake_at_s < math.inf else None, (choice and standing_back.reason) or reason
        )


def _mood(hold: Hold) -> tuple[object, ...]:
    """What a choice depends on, besides the forecast's slow drift."""
    member = hold.profiled
    learned = member and (
        member.closed_loop,
        bool(member.forecast.shock),
        member.account.overdrawn,
        member.forecast.sizes,
    )
    return (
        hold.announces,
        hold.overlapped,
        hold.pipelined,
        hold.sprinting,
        hold.in_new_company,
        hold.stock_trial.suffices,
        learned,
    )
