"""`governor fleet plan`."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Any

import click

from governor.base.errors import EXIT_INFEASIBLE, InputError
from governor.base.files import write_atomic
from governor.cli import options
from governor.cli.render import output
from governor.fleet.methods import METHODS

continuous = click.option("--continuous", is_flag=True, help="Use continuous clock ranges instead of the real steps.")
seed = click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="For random choices.")


@click.command("plan")
@click.argument("scenario", metavar="FILE", type=Path)
@click.option("--method", type=click.Choice(list(METHODS)), default="best", show_default=True, help="How to choose.")
@continuous
@seed
@click.option("--output", "plan_path", type=Path, metavar="PLAN", help="Also save the plan, for `fleet apply`.")
@options.state_dir
@options.as_json
def command(
    scenario: Path, method: str, continuous: bool, seed: int, plan_path: Path | None, state_dir: Path, as_json: bool
) -> None:
    """Choose who offloads, with what bandwidth and power.

    FILE is a scenario in TOML or JSON. Exits with 3 if the plan misses a deadline.
    """
    from governor.fleet.api import plan_fleet

    if plan_path and plan_path.resolve() == scenario.resolve():
        raise InputError(f"The plan would overwrite its scenario, {scenario}.", "Give --output another name.")
    plan = plan_fleet(scenario, method, continuous=continuous, seed=seed, state_dir=state_dir)
    if plan_path:
        write_atomic(plan_path, json.dumps(plan, indent=2) + "\n")
    if as_json:
        output.print_json(plan)
    else:
        _print_plan(plan)
    for part in plan["devices"]:
        if not part["feasible"]:
            click.echo(f"{part['name']} misses its deadline. {part['reason']}", err=True)
    if not plan["feasible"]:
        sys.exit(EXIT_INFEASIBLE)


def _print_plan(plan: dict[str, Any]) -> None:
    parts = plan["devices"]
    header = "Device", "Model", "Runs", "Link MHz", "TX W", "EMC/GPU/CPU MHz", "Latency ms", "Deadline ms", "Energy mJ"
    output.print_table(header, map(_row, parts), text_columns=3)
    missed = sum(not part["feasible"] for part in parts)
    fields = [
        ("Method", plan["method"]),
        ("Offloading", f"{sum(part['offload'] for part in parts)} of {len(parts)}"),
        ("Deadlines", f"{missed} missed" if missed else "all met"),
        ("Energy", output.number(plan["total_energy_mj"], "mJ") + " predicted, for one inference on each device"),
    ]
    if plan["lower_bound_mj"] is not None:
        bound = output.number(plan["lower_bound_mj"], "mJ")
        fields.append(("Lower bound", f"{bound} (gap {plan['gap_percent']:.3f}%)"))
    click.echo()
    output.print_fields([*fields, *(("Note", note) for note in plan["notes"])])


def _row(part: dict[str, Any]) -> list[str]:
    if part["offload"]:
        how = [f"{part['bandwidth_mhz']:#.4g}", output.number(part["tx_power_w"]), "-"]
    else:
        how = ["-", "-", "/".join(f"{round(rate, 1):g}" if rate else "-" for rate in part["clocks"].values())]
    where = ("edge" if part["offload"] else "local") + ("" if part["feasible"] else ", MISSES")
    figures = (output.number(part[key]) for key in ("latency_ms", "deadline_ms", "energy_mj"))
    return [part["name"], part["model"], where, *how, *figures]
