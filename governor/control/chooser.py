"""Keeps the choice of clocks, and each hold's plan, in step with the holds."""

from __future__ import annotations

import math
from typing import Callable, Iterator

from governor.control.clocks.choice import Choice, Rule, choose, is_feasible, limited, plan_for
from governor.control.clocks.demand import Demand
from governor.control.clocks.sharing import Sharing
from governor.control.clocks.tables import Table, Tables, budget_note
from governor.control.hold import Hold
from governor.control.learning import lessons
from governor.control.power.ladder import ladder
from governor.control.power.limiter import Limiter
from governor.control.standing_back import StandingBack, names
from governor.control.steering import Steering
from governor.control.types import ControlSettings, Event, Notice, Question
from governor.model.clocks import NO_CLOCKS, Steps
from governor.model.plan import Plan

# Choosing costs time for each hold, so among many a choice waits this long for each.
_PATIENCE_PER_HOLD_S, _FEW_HOLDS = 0.005, 4
# The clocks fall only at a review, so that noise seldom moves them. A new hold has its reviews sooner.
_REVIEW_FRAMES, _REVIEW_S, _FIRST_REVIEWS = 32, 0.5, (2, 4, 8, 16)
_RESTING_WITHIN_FRAMES = 3


class Chooser:
    def __init__(
        self,
        steps: Steps,
        settings: ControlSettings,
        steering: Steering,
        standing_back: StandingBack,
        tell: Callable[[Event], None],
        has_sensor: bool,
    ) -> None:
        self.holds: dict[int, Hold] = {}
        self.active: list[Hold] = []
        self.choice: Choice | None = None
        self.all_announce = False
        self.due_s = math.inf  # when to choose again
        self.settings, self._steering, self._standing_back, self._tell = settings, steering, standing_back, tell
        self.has_sensor = has_sensor
        self.limiter: Limiter | None = None
        self._climbed: tuple[Steps, Table | None] | None = None  # what the limiter's ladder was made from
        self._chosen_s = 0.0
        self.use_steps(steps)

    def use_steps(self, steps: Steps) -> None:
        self.tables = Tables(steps, self.settings.power_budget_w)
        self._sharing = Sharing(steps, self.settings.power_budget_w)
        for hold in self.holds.values():
            hold.update(hold.goal, hold.profile, hold.wishes, self.tables, self.has_sensor)
        self._steering.forget_clocks()
        self.choose_soon()

    def choose_soon(self) -> None:
        self.due_s = -math.inf

    def reconsider(self, hold: Hold, changed: bool) -> None:
        """After a report: choose again at once if the clocks have become too slow, and otherwise in good time."""
        choice, reports = self.choice, hold.tally.reports
        if changed or reports in _FIRST_REVIEWS:
            wait_s = _PATIENCE_PER_HOLD_S * max(len(self.active) - _FEW_HOLDS, 0)
        elif choice and choice.is_too_slow_for(hold):
            wait_s = 0.0
        elif reports % _REVIEW_FRAMES == 0:
            wait_s = max(_PATIENCE_PER_HOLD_S * len(self.active), _REVIEW_S)
        else:
            return
        self.due_s = min(self.due_s, self._chosen_s + wait_s)

    def update(self, now_s: float) -> bool:
        """Choose again if that is due, and say whether it was."""
        if now_s < self.due_s:
            return False
        self._chosen_s = now_s
        self._find_active(now_s)
        self._keep_limiter()
        is_cut = any(hold.profiled and hold.profiled.table.is_cut for hold in self.active)
        self._steering.budget_binds = is_cut or self.limiter is not None
        self.choice = choice = self._find_out(now_s) or (self._exploit(self.active) if self.active else None)
        overruled = self._standing_back.reason
        for hold_id, hold in self.holds.items():
            if choice and not hold.quiet:
                hold.plan_is_current = False
                standing = (overruled,) if overruled else (is_feasible(hold, choice), choice.keeps_all)
                if hold.told not in (None, standing):
                    self._tell(Notice(hold_id, self.plan(hold)))
                hold.told = standing
        return True

    def plan(self, hold: Hold) -> Plan:
        """The same object for as long as nothing in it changes."""
        if hold.plan is None or not hold.plan_is_current:
            # A quiet hold is shown what it would get alone, and so is one whose plan is put aside for a while.
            choice = self.choice
            if hold.quiet or choice is None or (hold.profiled and choice.rule is Rule.STOCK):
                choice = self._exploit([hold])
            plan = plan_for(hold, choice, tuple(self._notes(choice)))
            if self._standing_back.reason:
                plan = plan._replace(feasible=False)
            if hold.plan is None or plan != hold.plan:
                hold.plan = plan
            hold.plan_is_current = True
        return hold.plan

    def qualified(self, reason: str) -> str:
        """A reason for the clocks, with what else bears on them."""
        if self.settings.power_budget_w is not None:
            reason += f", within the budget of {self.settings.power_budget_w:g} W"
        throttled = self._standing_back.throttled
        return f"{reason}; {names(throttled)} throttled" if throttled else reason

    def _find_active(self, now_s: float) -> None:
        self.active, self.due_s = [], math.inf
        for hold in self.holds.values():
            quiet_at_s = hold.quiet_at_s(self.settings.quiet_after_s)
            hold.quiet = now_s >= quiet_at_s
            if not hold.quiet:
                self.active.append(hold)
                self.due_s = min(self.due_s, quiet_at_s)
            elif not hold.offloading:
                hold.tally.interrupt()
        self.all_announce = all(hold.announces for hold in self.active)

    def _keep_limiter(self) -> None:
        strictest = min((hold for hold in self.active if hold.goal.power_w), key=_limit_w, default=None)
        if strictest is None:
            self.limiter = None
            return
        if self.limiter is None or self.limiter.limit_w != _limit_w(strictest):
            self.limiter, self._climbed = Limiter(_limit_w(strictest)), None
        table = strictest.profiled.table if strictest.profiled else None
        if self._climbed != (self.tables.steps, table):
            self._climbed = self.tables.steps, table
            self.limiter.use(ladder(*self._climbed), bool(strictest.profile and strictest.profile.knows_power))

    def _find_out(self, now_s: float) -> Choice | None:
        """A hold that has the board to itself may leave its plan, to measure stock or another step."""
        alone = self.active[0] if len(self.active) == 1 and self.settings.power_budget_w is None else None
        for hold in self.holds.values():
            if hold.learner and (hold is not alone or hold.wants_stock or self._standing_back.reason):
                hold.learner.interrupt()
            hold.had_company |= len(self.active) > 1 and not hold.quiet
        if alone is None or self._standing_back.reason:
            return None
        learner, comparison, top = alone.learner, alone.comparison, self.tables.steps.top
        if comparison:
            comparison.company = self._steering.cappable(True)
        if comparison and alone.wants_stock and not alone.sprinting:
            why = "which were measured to use less" if comparison.stock_rules else "to measure their energy"
            return Choice(NO_CLOCKS, top, f"the stock governors, {why}", {}, Rule.STOCK)
        if learner:
            cappable = self._steering.cappable(alone.announces)
            if findings := lessons.go_on(alone, self.tables.steps, cappable, self.limiter, self.has_sensor, now_s):
                hold_id = next(hold_id for hold_id, hold in self.holds.items() if hold is alone)
                assert alone.learner
                self._tell(Question(hold_id, alone.learner, findings))
            learner = alone.learner
        if learner and learner.attempt:
            reason = f"learning: measuring step {learner.measured + 1}"
            return Choice(learner.attempt.clocks, top, reason, {}, Rule.TRIAL)
        if learner and learner.asking and learner.top and learner.yardstick.varies and not self.limiter:
            return Choice(learner.top, top, "learning: seeing how heavy the scene is", {}, Rule.TRIAL)
        waiting = learner and not (alone.profile or learner.asking or self.limiter or alone.sprinting)
        if waiting and comparison and not comparison.failures:
            if learner and learner.problem:
                return Choice(
                    NO_CLOCKS, top, "the stock governors, as nothing could be learned for now", {}, Rule.STOCK
                )
            return Choice(NO_CLOCKS, top, "the stock governors, until the model can be learned", {}, Rule.WAIT)
        return None

    def _exploit(self, holds: list[Hold]) -> Choice:
        steering, company = self._steering, len(holds) > 1
        silent_company = company and not all(hold.tally.reports for hold in holds)
        in_frames, between_frames = steering.cappable(True), steering.cappable(False)
        demands = []
        for hold in holds:
            hold.keep_company(company)
            if hold.profiled and not hold.goal.power_w:
                hold.profiled.share(hold.overlapped or silent_company or not in_frames.gpu)
                demand = Demand(hold, hold.profiled, steering.switches, company, silent_company)
                resting = self._chosen_s - steering.parked_s < _RESTING_WITHIN_FRAMES * hold.cadence.interval_s
                demand.weigh_gaps(resting, gaps_are_work=in_frames.cpu and not between_frames.cpu)
                demands.append(demand)
        if self.limiter:
            return limited(demands, self.limiter)
        return choose(holds, demands, self.tables.steps.top, self._sharing)

    def _notes(self, choice: Choice) -> Iterator[str]:
        if self._standing_back.reason:
            yield f"Not in effect: {self._standing_back.reason}."
        elif not choice.keeps_all and len(self.active) > 1:
            yield f"{len(self.active)} holds share the GPU and not every deadline can be kept, so it runs fastest."
        if self.settings.power_budget_w is not None:
            yield budget_note(self.settings.power_budget_w)


def _limit_w(hold: Hold) -> float:
    return hold.goal.power_w or math.inf
