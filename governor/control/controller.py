"""From holds, reports and the board's condition to clock decisions. The rules are in docs/control.md."""

from __future__ import annotations

import math
from typing import Any, Iterator

from governor.base.errors import InputError
from governor.control.choice import Choice, choose, is_feasible, plan_for
from governor.control.gaps import Gaps
from governor.control.history import ClockHistory
from governor.control.hold import Hold, Profiled
from governor.control.learner import Learner
from governor.control.sharing import Sharing
from governor.control.standing_back import Limits, names
from governor.control.tables import Tables
from governor.control.types import ControlSettings, Decision, Learned, Notice
from governor.model.clocks import Clocks, Steps
from governor.model.condition import Condition
from governor.model.plan import Goal, Plan
from governor.model.profile import Profile

# Choosing costs time for each hold, so a choice that can only save energy waits this long for each.
_PATIENCE_PER_HOLD_S = 0.005


class Controller:
    def __init__(self, steps: Steps, settings: ControlSettings) -> None:
        self._settings = settings
        self._holds: dict[int, Hold] = {}
        self._active: list[Hold] = []
        self._events: list[Notice | Learned] = []
        self._limits = Limits(settings.thermal_margin_c)
        self._history = ClockHistory()
        self._gaps = Gaps()
        self._choice: Choice | None = None
        self._decision = Decision(None, None, "no hold")
        self._saving_w: float | None = None  # of resting between frames; None if the holds allow no rest
        self._asked: Clocks | None = None
        self._now_s = 0.0
        # When the choice, the decision and the list of quiet holds next need working out.
        self._choose_at_s = self._decide_at_s = self._quiet_at_s = math.inf
        self._use_steps(steps)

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
            self._choose_soon()
        hold.rhythm.due_s = -math.inf
        if self._gaps.until_s is not None:
            self._decide_at_s = -math.inf
        self._hear(hold, now_s)

    def plan(self, hold_id: int) -> Plan:
        """The same object for as long as nothing in it changes."""
        if self._now_s >= self._choose_at_s:
            self._choose()
        return self._plan(self._holds[hold_id])

    def report(self, hold_id: int, latency_ms: float, now_s: float) -> None:
        hold = self._holds[hold_id]
        hold.count(latency_ms)
        self._hear(hold, now_s)
        if hold.reports == 1:
            self._choose_soon()
        start_s = now_s - latency_ms / 1000
        if self._saving_w is not None and hold.goal.period_ms:
            hold.rhythm.add(start_s, hold.goal.period_ms / 1000)
            self._decide_at_s = -math.inf
        if self._choice is None or self._asked != self._decision.clocks:
            return  # the clocks are changing, or are not ours
        if hold.profiled and not self._choice.exploring:
            self._feed_back(hold.profiled, latency_ms, start_s)
        elif hold.learner and start_s >= self._history.since_s and self._history.clocks == self._choice.clocks:
            self._learn(hold, hold.learner, latency_ms, self._choice.clocks)

    def release(self, hold_id: int, now_s: float) -> None:
        self._now_s = now_s
        if self._holds.pop(hold_id, None):
            self._choose_soon()

    def observe(self, steps: Steps, condition: Condition, now_s: float) -> None:
        self._now_s = now_s
        before = self._limits.standing_back, self._limits.throttled
        self._limits.observe(condition, now_s)
        if steps != self._tables.steps:
            self._use_steps(steps)
            self._choose_soon()
        if before != (self._limits.standing_back, self._limits.throttled):
            self._choose_soon()
        for hold in self._active:
            if hold.profiled:
                hold.profiled.watch_drift(bool(condition.throttled), now_s)

    def applied(self, asked: Clocks | None, actual: Clocks, took_s: float, now_s: float) -> None:
        known = asked
        if asked is not None:
            known = Clocks(*(wanted and found for wanted, found in zip(asked, actual)))
            if asked == self._gaps.clocks(self._tables.steps) and not (self._choice and asked == self._choice.clocks):
                known = None  # partly up to the stock governors
            self._gaps.switched(self._asked, asked, took_s, now_s)
        self._history.record(known, took_s, now_s)
        self._asked, self._now_s = asked, now_s
        if self._gaps.until_s is not None:
            self._decide_at_s = -math.inf

    def decide(self, now_s: float) -> Decision:
        self._now_s = now_s
        if now_s >= self._decide_at_s or now_s >= self._choose_at_s:
            if now_s >= self._choose_at_s or now_s >= self._quiet_at_s:
                self._choose()
            self._decision = self._decide(now_s)
            self._decide_at_s = math.inf if self._decision.wake_at_s is None else self._decision.wake_at_s
        return self._decision

    def take_events(self) -> list[Notice | Learned]:
        events, self._events = self._events, []
        return events

    def describe(self, hold_id: int) -> dict[str, Any]:
        self.decide(self._now_s)
        hold = self._holds[hold_id]
        member, choice = hold.profiled, self._choice
        p50_ms, p99_ms = hold.percentiles_ms(50, 99)
        if hold.quiet or choice is None:
            state, reason = "quiet", "no reports lately; the next report or deadline wakes it"
        elif self._limits.standing_back:
            state, reason = "yielding", self._limits.standing_back
        else:
            state, reason = "active" if member and not choice.exploring else "learning", self._reason(choice)
        return {
            "reports": hold.reports,
            "misses": hold.misses,
            "p50_ms": p50_ms,
            "p99_ms": p99_ms,
            "slowdown": round(math.exp(member.slowdown.level), 4) if member and member.slowdown.count else None,
            "state": state,
            "reason": reason,
            "advice": hold.advice(self._now_s),
        }

    def _use_steps(self, steps: Steps) -> None:
        self._tables = Tables(steps, self._settings.power_budget_w)
        self._sharing = Sharing(steps, self._settings.power_budget_w)
        for hold in self._holds.values():
            hold.learner = hold.learner and Learner(steps, hold.learner.points)
            hold.update(hold.goal, hold.profile, self._tables)

    def _choose_soon(self) -> None:
        self._choose_at_s = -math.inf

    def _hear(self, hold: Hold, now_s: float) -> None:
        hold.heard_s = self._now_s = now_s
        if hold.quiet:
            self._choose_soon()

    def _feed_back(self, member: Profiled, latency_ms: float, start_s: float) -> None:
        history, slowdown = self._history, member.slowdown
        if history.clocks and start_s >= history.since_s:
            ratio: float | None = latency_ms / member.table.latency_ms(history.clocks)
        else:
            ratio = history.work(start_s, self._now_s, member.table.latency_ms)
        if not ratio:
            return
        before = slowdown.allowance, slowdown.alarm
        slowdown.add(math.log(ratio), latency_ms > member.goal.budget_ms, member.crowding)
        after = slowdown.allowance, slowdown.alarm
        if after != before and member.goal.policy == "auto":
            patience_s = 0.0 if max(after) > member.ceiling else _PATIENCE_PER_HOLD_S * (len(self._active) - 1)
            self._choose_at_s = min(self._choose_at_s, self._now_s + patience_s)

    def _learn(self, hold: Hold, learner: Learner, latency_ms: float, clocks: Clocks) -> None:
        undisturbed = len(self._active) == 1 and not self._limits.throttled
        if undisturbed and learner.add(clocks, latency_ms, hold.goal.budget_ms):
            self._choose_soon()

    def _choose(self) -> None:
        self._choose_at_s, self._decide_at_s = math.inf, -math.inf
        self._find_active()
        self._choice = choice = self._explore() or self._exploit()
        self._saving_w = self._saving_from_rest_w(choice) if choice else None
        in_effect = not self._limits.standing_back
        for hold_id, hold in self._holds.items():
            if choice and not hold.quiet:
                hold.plan_is_current = False
                standing = in_effect and is_feasible(hold, choice), in_effect and choice.keeps_all
                if hold.told not in (None, standing):
                    self._events.append(Notice(hold_id, self._plan(hold)))
                hold.told = standing

    def _find_active(self) -> None:
        self._active, self._quiet_at_s = [], math.inf
        for hold in self._holds.values():
            quiet_at_s = hold.quiet_at_s(self._settings.quiet_after_s)
            hold.quiet = self._now_s >= quiet_at_s
            if not hold.quiet:
                self._active.append(hold)
                self._quiet_at_s = min(self._quiet_at_s, quiet_at_s)

    def _explore(self) -> Choice | None:
        if len(self._active) != 1 or self._settings.power_budget_w is not None:
            return None
        hold = self._active[0]
        if hold.learner is None or not hold.may_explore():
            return None
        step = hold.learner.next_step(hold.goal.budget_ms)
        if step:
            return Choice(step, f"learning: measuring step {len(hold.learner.points) + 1}", exploring=True)
        points = hold.learner.take_news()
        if points:
            self._events.append(Learned(hold.model, points))
        return None

    def _exploit(self) -> Choice | None:
        return choose(self._active, self._tables.steps.top, self._sharing) if self._active else None

    def _saving_from_rest_w(self, choice: Choice) -> float | None:
        if not self._settings.drop_between_frames or self._limits.standing_back or choice.exploring:
            return None
        saving_w = 0.0
        for hold in self._active:
            if not (hold.profiled and hold.goal.period_ms and hold.goal.policy == "auto"):
                return None
            saving_w = max(saving_w, hold.profiled.table.idle_saving_w(choice.clocks))
        return saving_w

    def _plan(self, hold: Hold) -> Plan:
        if hold.plan is None or not hold.plan_is_current:
            # A quiet hold is shown what it would get alone.
            choice = None if hold.quiet else self._choice
            choice = choice or choose([hold], self._tables.steps.top, self._sharing)
            plan = plan_for(hold, choice, tuple(self._notes(choice)))
            if self._limits.standing_back:
                plan = plan._replace(feasible=False)
            if hold.plan is None or plan != hold.plan:
                hold.plan = plan
            hold.plan_is_current = True
        return hold.plan

    def _notes(self, choice: Choice) -> Iterator[str]:
        if self._limits.standing_back:
            yield f"Not in effect: {self._limits.standing_back}."
        elif not choice.keeps_all and len(self._active) > 1:
            yield f"{len(self._active)} holds share the GPU and not every deadline can be kept, so it runs fastest."
        if self._settings.power_budget_w is not None:
            yield f"Only steps within the power budget of {self._settings.power_budget_w:g} W count, if there are any."

    def _reason(self, choice: Choice) -> str:
        reason = choice.reason
        if self._settings.power_budget_w is not None:
            reason += f", within the budget of {self._settings.power_budget_w:g} W"
        return f"{reason}; {names(self._limits.throttled)} throttled" if self._limits.throttled else reason

    def _decide(self, now_s: float) -> Decision:
        self._gaps.update(() if self._saving_w is None else self._active, self._saving_w or 0.0, now_s)
        wake_at_s = self._quiet_at_s if self._quiet_at_s < math.inf else None
        if self._choice is None:
            return Decision(None, None, "every hold is quiet" if self._holds else "no hold")
        if self._limits.standing_back:
            return Decision(None, wake_at_s, self._limits.standing_back)
        if self._gaps.until_s is not None:
            resting = self._gaps.clocks(self._tables.steps)
            return Decision(resting, min(self._gaps.until_s, self._quiet_at_s), "dropped between frames")
        return Decision(self._choice.clocks, wake_at_s, self._reason(self._choice))
