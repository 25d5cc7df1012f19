"""From holds, reports and the board's condition to clock decisions."""

from __future__ import annotations

from typing import Any

from governor.board.types import Condition
from governor.daemon.control.types import ControlSettings, Decision, Learned, Notice
from governor.model.clocks import Clocks, Steps
from governor.model.plan import Goal, Plan
from governor.model.planner import Planner
from governor.model.profile import Profile


class _Hold:
    def __init__(self, model: str, goal: Goal, planner: Planner | None) -> None:
        self.model, self.goal, self.planner = model, goal, planner
        self.plan: Plan | None = None
        self.reports = self.misses = 0


class Controller:
    def __init__(self, steps: Steps, settings: ControlSettings) -> None:
        self._steps = steps
        self._holds: dict[int, _Hold] = {}
        self._decision: Decision | None = None

    def set_hold(self, hold_id: int, model: str, goal: Goal, profile: Profile | None, now_s: float) -> None:
        hold = self._holds.setdefault(hold_id, _Hold(model, goal, None))
        if hold.goal != goal or not hold.plan or profile is not (hold.planner and hold.planner.profile):
            if profile is not (hold.planner and hold.planner.profile):
                hold.planner = Planner(profile, self._steps) if profile else None
            hold.model, hold.goal, self._decision = model, goal, None

    def plan(self, hold_id: int) -> Plan:
        self.decide(0.0)
        plan = self._holds[hold_id].plan
        assert plan
        return plan

    def report(self, hold_id: int, latency_ms: float, now_s: float) -> None:
        hold = self._holds[hold_id]
        hold.reports += 1
        hold.misses += latency_ms > hold.goal.deadline_ms

    def release(self, hold_id: int, now_s: float) -> None:
        self._holds.pop(hold_id, None)
        self._decision = None

    def observe(self, steps: Steps, condition: Condition, now_s: float) -> None:
        if steps != self._steps:
            self._steps, self._decision = steps, None
            for hold in self._holds.values():
                hold.planner = hold.planner and Planner(hold.planner.profile, steps)

    def applied(self, asked: Clocks | None, actual: Clocks, took_s: float, now_s: float) -> None:
        pass

    def decide(self, now_s: float) -> Decision:
        if self._decision is None:
            plans = []
            for hold in self._holds.values():
                top = Plan(hold.model, hold.goal, True, self._steps.top, *[None] * 7, False)  # type: ignore
                hold.plan = hold.planner.plan(hold.goal) if hold.planner else top
                plans.append(hold.plan)
            clocks = Clocks(*map(max, zip(*(plan.clocks for plan in plans)))) if plans else None
            self._decision = Decision(clocks, None, "planned" if plans else "no hold")
        return self._decision

    def take_events(self) -> list[Notice | Learned]:
        return []

    def describe(self, hold_id: int) -> dict[str, Any]:
        hold = self._holds[hold_id]
        return {
            "reports": hold.reports,
            "misses": hold.misses,
            "p50_ms": None,
            "p99_ms": None,
            "slowdown": 1.0,
            "state": "active",
            "reason": "planned",
            "advice": None,
        }
