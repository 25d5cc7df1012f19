"""The clocks at which the active holds' frames are awaited, and each hold's plan at those clocks."""

from __future__ import annotations

import enum
from typing import Mapping, NamedTuple, Sequence

from governor.control.clocks.demand import Demand
from governor.control.clocks.sharing import Group, Sharing, alone_length, gpu_share, group
from governor.control.hold import Hold
from governor.control.power.limiter import Limiter
from governor.model.clocks import Clocks
from governor.model.plan import Plan
from governor.model.planner import ROUNDING, Row

_WORTH_MENTIONING = 0.03
_LEARNING_NOTE = "The model is being learned from its reports, so there are no predictions yet."
_RAISING_NOTE = "A frame that runs late, or is larger than usual, gets faster clocks while it runs."


class Outlook(NamedTuple):
    demand: Demand
    length: float  # that decides whether its deadline can be kept, waiting included
    feasible: bool


class Rule(enum.Enum):
    """What the clocks follow."""

    PLAN = enum.auto()
    TRIAL = enum.auto()  # a learner's step
    LIMIT = enum.auto()
    STOCK = enum.auto()
    WAIT = enum.auto()  # stock too, but with an eye on the board, until a model can be learned


class Choice(NamedTuple):
    clocks: Clocks
    fastest: Clocks
    reason: str
    outlooks: Mapping[Hold, Outlook]
    rule: Rule = Rule.PLAN
    keeps_limit: bool = True

    @property
    def keeps_all(self) -> bool:
        return all(outlook.feasible for outlook in self.outlooks.values())

    def is_too_slow_for(self, hold: Hold) -> bool:
        outlook = self.outlooks.get(hold)
        return outlook is not None and self.clocks != self.fastest and outlook.demand.outgrows(self.clocks)


def choose(holds: Sequence[Hold], demands: Sequence[Demand], top: Clocks, sharing: Sharing) -> Choice:
    if len(holds) == len(demands) == 1:
        return _alone(demands[0])
    groups = group(demands)
    if len(demands) < len(holds):
        why = "until more can be learned" if len(holds) == 1 else "as a model is learned only while it runs alone"
        return Choice(top, top, f"the top clocks, {why}", _outlooks(groups, top))
    clocks, fastest = sharing.choose(groups)
    choice = Choice(clocks, fastest, "", _outlooks(groups, clocks))
    if choice.keeps_all:
        return choice._replace(reason=f"the cheapest step that keeps {len(demands)} deadlines with the GPU shared")
    return choice._replace(reason=f"the fastest step, as none keeps all {len(demands)} deadlines")


def limited(demands: Sequence[Demand], limiter: Limiter) -> Choice:
    """`demands` are those of the holds with deadlines, which run as fast as the limit allows too."""
    reason = f"the fastest step that the sensor shows to be within {limiter.limit_w:g} W"
    if not limiter.can_keep:
        reason = f"the step of least power, as none stays within {limiter.limit_w:g} W"
    elif limiter.share < 1:
        reason += f", less {1 - limiter.share:.0%} after over-current events"
    outlooks = _outlooks(group(demands), limiter.clocks) if demands else {}
    return Choice(limiter.clocks, limiter.clocks, reason, outlooks, Rule.LIMIT, limiter.can_keep)


def is_feasible(hold: Hold, choice: Choice) -> bool:
    if hold.goal.power_w:
        return choice.keeps_limit
    if hold in choice.outlooks:
        return choice.outlooks[hold].feasible
    return (_learned_fastest_ms(hold) or 0.0) <= hold.budget_ms


def plan_for(hold: Hold, choice: Choice, notes: tuple[str, ...]) -> Plan:
    if hold.goal.power_w and hold.profiled:
        table = hold.profiled.table
        plan = table.planner.describe(hold.goal, table.row(choice.clocks))
        return plan._replace(feasible=choice.keeps_limit, lemma1=None, notes=plan.notes + notes)
    if hold not in choice.outlooks:
        return Plan(
            hold.model,
            hold.goal,
            is_feasible(hold, choice),
            choice.clocks,
            latency_ms=None,
            bound_ms=None,
            fastest_ms=_learned_fastest_ms(hold),
            power_w=None,
            energy_mj=None,
            lemma1=None,
            origin=None,
            simulated=False,
            notes=(_LEARNING_NOTE, *filter(None, [hold.wishes.note]), *notes),
        )
    demand, length, feasible = choice.outlooks[hold]
    member, table = demand.member, demand.table
    if not member.closed_loop and not demand.assumes_overlap and member.open_loop.clocks == choice.clocks:
        plan = table.plan(hold.goal)
    else:
        row = table.row(choice.clocks)
        typical_ms, bound_ms = row.latency_ms * member.typical(demand.usual_work), row.latency_ms * length
        if feasible and demand.steered and bound_ms > hold.budget_ms:
            typical_ms, bound_ms, notes = min(typical_ms, hold.budget_ms), hold.budget_ms, (_RAISING_NOTE, *notes)
        plan = table.planner.describe(hold.goal, Row(row.clocks, typical_ms, bound_ms, *row[3:]))
        plan = plan._replace(feasible=feasible, fastest_ms=length * table.fastest.latency_ms)
    if choice.clocks not in table.planner.steps:
        notes += ("Another hold needs clocks outside this profile's measured range.",)
    if hold.tally.oversized:
        notes += ("A frame of many times the usual size that no step can fit is given a deadline in proportion.",)
    return plan._replace(notes=plan.notes + notes)


def _alone(demand: Demand) -> Choice:
    member, clocks, fastest = demand.member, demand.standing(), demand.table.fastest
    length = demand.lasting_need().length
    best_ms = length * fastest.latency_ms if member.closed_loop else member.open_loop.bound_ms
    feasible = best_ms <= demand.hold.budget_ms * ROUNDING
    reason = _reason(demand) if feasible else "the fastest step, as none keeps the deadline"
    return Choice(clocks, fastest.clocks, reason, {demand.hold: Outlook(demand, length, feasible)})


def _outlooks(groups: Sequence[Group], clocks: Clocks) -> dict[Hold, Outlook]:
    latencies_ms = {each.kind.table: each.kind.table.latency_ms(clocks) for each in groups}
    keeps_up = gpu_share(groups, latencies_ms) <= 1
    outlooks = {}
    for each in groups:
        own_ms = latencies_ms[each.kind.table]
        crowding = each.shared_ms(groups, latencies_ms) / own_ms
        for demand in each.demands:
            length = demand.lasting_need().length
            if demand.unmeasured or not demand.member.closed_loop:
                length = max(length, crowding * alone_length(demand))
            in_time = length * own_ms <= demand.hold.budget_ms * ROUNDING
            outlooks[demand.hold] = Outlook(demand, length, in_time and (keeps_up or not demand.hold.goal.period_ms))
    return outlooks


def _learned_fastest_ms(hold: Hold) -> float | None:
    return hold.learner.fastest_ms if hold.learner else None


def _reason(demand: Demand) -> str:
    member = demand.member
    if member.goal.policy == "lemma1":
        return "Lemma 1, rounded up to steps"
    if not member.closed_loop:
        return "the cheapest step that keeps the deadline, by the profile"
    if member.account.overdrawn and member.goal.margin_percent is None:
        return "the fastest step, until the misses are back within the percentile"
    if member.forecast.shock:
        return "raised after a late frame"
    reason, factor = "the cheapest step that keeps the deadline, by the reports", member.slowdown or 1.0
    return reason if abs(factor - 1) < _WORTH_MENTIONING else f"{reason} ({factor:.2f} times the profile's latency)"
