"""The working clocks for the active holds, and each hold's plan at those clocks."""

from __future__ import annotations

import math
from typing import NamedTuple, Sequence

from governor.control.hold import Hold, Profiled
from governor.control.sharing import Group, Sharing, group
from governor.model.clocks import Clocks
from governor.model.plan import Plan
from governor.model.planner import ROUNDING, Row

_WORTH_MENTIONING = 0.03
_LEARNING_NOTE = "The model is being learned from its reports, so there are no predictions yet."


class Choice(NamedTuple):
    clocks: Clocks
    reason: str
    keeps_all: bool = True
    exploring: bool = False  # the clocks are a learner's


def choose(holds: Sequence[Hold], top: Clocks, sharing: Sharing) -> Choice:
    members = [hold.profiled for hold in holds if hold.profiled]
    for member in members:
        member.take_stock()
    groups = group(members)
    if len(members) < len(holds):
        why = "until more can be learned" if len(holds) == 1 else "as a model is learned only while it runs alone"
        return Choice(top, f"the top clocks, {why}", _settle(groups, top))
    if len(members) == 1:
        clocks = _alone(members[0])
        if _settle(groups, clocks):
            return Choice(clocks, _reason(members[0]))
        return Choice(clocks, "the fastest step, as none keeps the deadline", keeps_all=False)
    clocks = sharing.choose(groups)
    if _settle(groups, clocks):
        return Choice(clocks, f"the cheapest step that keeps {len(members)} deadlines with the GPU shared")
    return Choice(clocks, f"the fastest step, as none keeps all {len(members)} deadlines", keeps_all=False)


def is_feasible(hold: Hold, choice: Choice) -> bool:
    if hold.profiled and not choice.exploring:
        return hold.profiled.feasible
    return (_learned_fastest_ms(hold) or 0.0) <= hold.goal.budget_ms


def _settle(groups: Sequence[Group], clocks: Clocks) -> bool:
    """Tell each member how crowded it is at `clocks`, and how much slower it may get. True if all deadlines hold."""
    latencies_ms = {each.kind.table: each.kind.table.latency_ms(clocks) for each in groups}
    for each in groups:
        shared_ms = each.shared_ms(groups, latencies_ms)
        crowding = math.log(shared_ms / latencies_ms[each.kind.table])
        for member in each.members:
            member.crowding = crowding
            room = member.goal.budget_ms / shared_ms * ROUNDING
            member.feasible = member.lasting_factor <= room
            # One that is already past its ceiling has the fastest step, and no news from it can raise that.
            member.ceiling = math.log(room) if member.present_factor <= room else math.inf
    return all(member.feasible for each in groups for member in each.members)


def plan_for(hold: Hold, choice: Choice, notes: tuple[str, ...]) -> Plan:
    member = hold.profiled
    if member is None or choice.exploring:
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
            notes=(_LEARNING_NOTE, *notes),
        )
    planner, row = member.table.planner, member.table.row(choice.clocks)
    if not member.closed_loop and not member.crowding and member.open_loop.clocks == choice.clocks:
        plan = planner.describe(hold.goal, member.open_loop)
        fastest_ms = member.table.fastest_bound_ms(hold.goal)
    else:
        factor = member.lasting_factor * math.exp(member.crowding)
        typical_ms = row.latency_ms * member.typical_factor
        plan = planner.describe(hold.goal, Row(row.clocks, typical_ms, row.latency_ms * factor, *row[3:]))
        fastest_ms = factor * member.table.frontier(hold.goal, with_margin=False).rows[0].latency_ms
    if choice.clocks not in planner.steps:
        notes += ("Another hold needs clocks outside this profile's measured range.",)
    return plan._replace(fastest_ms=fastest_ms, notes=plan.notes + notes)


def _learned_fastest_ms(hold: Hold) -> float | None:
    return hold.learner.fastest_ms if hold.learner else None


def _alone(member: Profiled) -> Clocks:
    if not member.closed_loop:
        return member.open_loop.clocks
    frontier = member.table.frontier(member.goal, with_margin=False)
    return frontier.cheapest_within(member.goal.budget_ms / member.present_factor).clocks


def _reason(member: Profiled) -> str:
    if member.goal.policy == "lemma1":
        return "Lemma 1, rounded up to steps"
    if not member.closed_loop:
        return "the cheapest step that keeps the deadline, by the profile"
    if member.slowdown.alarm > member.slowdown.allowance:
        return "raised after a late frame"
    reason = "the cheapest step that keeps the deadline, by the reports"
    factor = member.typical_factor
    return reason if abs(factor - 1) < _WORTH_MENTIONING else f"{reason} ({factor:.2f} times the profile's latency)"
