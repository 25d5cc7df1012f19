"""A plan, as `plan`, `set` and `run` print it."""

from __future__ import annotations

import math
import sys
from typing import Any

import click

from governor.base.errors import EXIT_INFEASIBLE
from governor.cli.render.output import number, print_fields, print_json
from governor.client import _OVERRIDDEN
from governor.model.clocks import Clocks

_ORIGINS = {"published": "published, not measured on this board", None: "none yet; learning from reports"}


def finish_with_plan(plan: dict[str, Any], as_json: bool) -> None:
    """Print the plan, and exit with status 3 if it misses the deadline."""
    if as_json:
        print_json(plan)
    else:
        _print_plan(plan)
    if not plan["feasible"]:
        click.echo(shortfall(plan), err=True)
        sys.exit(EXIT_INFEASIBLE)


def not_in_effect(plan: dict[str, Any]) -> str | None:
    """The note of a hold that is yielding, which says nothing about whether its deadline could be met."""
    return next((note for note in plan["notes"] if note.startswith(_OVERRIDDEN)), None)


def shortfall(plan: dict[str, Any]) -> str:
    if limit_w := plan.get("power_limit_w"):
        return (
            not_in_effect(plan)
            or f"{plan['model']} needs more than {limit_w:g} W; the plan is the step of least power."
        )
    budget_ms = min(plan["deadline_ms"], plan["period_ms"] or math.inf)
    problem = f"{plan['model']} cannot be kept within {budget_ms:g} ms"
    if plan["fastest_ms"] and plan["fastest_ms"] > budget_ms:
        # Rounded up, so that the figure works when it is typed back.
        shortest_ms = math.ceil(plan["fastest_ms"] * 100 + 0.01) / 100
        return f"{problem}; the plan is the fastest step. The shortest deadline that can be met is {shortest_ms:g}ms."
    if override := not_in_effect(plan):
        return override
    if plan["policy"] == "lemma1":
        return f"{problem} at Lemma 1's step. Try --policy auto."
    return f"{problem} as things are. `governor status` says why."


def describe_origin(plan: dict[str, Any]) -> str:
    origin = _ORIGINS.get(plan["origin"], plan["origin"])
    return f"{origin} on a simulated board" if plan["simulated"] else str(origin)


def _print_plan(plan: dict[str, Any]) -> None:
    period = f", a frame every {plan['period_ms']:g} ms" if plan["period_ms"] else ""
    latency = number(plan["latency_ms"], "ms")
    if plan["bound_ms"] != plan["latency_ms"]:
        latency += f" ({number(plan['bound_ms'], 'ms')} with the margin)"
    verdict = "met" if plan["feasible"] else "not in effect" if not_in_effect(plan) else "NOT met"
    limit_w = plan.get("power_limit_w")
    goal, limit = ("Limit", f"{limit_w:g} W") if limit_w else ("Deadline", f"{plan['deadline_ms']:g} ms")
    fields = [
        ("Model", f"{plan['model']} (profile: {describe_origin(plan)})"),
        (goal, f"{limit}{period}: {verdict}"),
        ("Clocks", f"{Clocks.from_json(plan['clocks'])} (policy {plan['policy']})"),
        ("Latency", latency),
        ("Power", number(plan["power_w"], "W")),
        ("Energy", number(plan["energy_mj"], "mJ a frame, idle time included" if period else "mJ an inference")),
    ]
    if plan["lemma1"]:
        fields.append(
            ("Lemma 1", f"{Clocks.from_json(plan['lemma1'])}, {number(plan['lemma1']['energy_mj'], 'mJ an inference')}")
        )
    print_fields([*fields, *(("Note", note) for note in plan["notes"])])
