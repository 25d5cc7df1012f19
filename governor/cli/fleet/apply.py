"""`governor fleet apply` and `governor fleet clear`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from governor.base import connection
from governor.base.errors import EXIT_INFEASIBLE
from governor.cli import options
from governor.cli.render import output
from governor.model.clocks import Clocks

if TYPE_CHECKING:
    from governor.fleet.plan_file import Part


@click.command("apply")
@click.argument("plan_path", metavar="PLAN", type=Path)
@click.option("--device", required=True, metavar="NAME", help="This device's name in the plan.")
@options.socket
@options.as_json
def command(plan_path: Path, device: str, socket_path: Path, as_json: bool) -> None:
    """Make this device follow its part of a plan.

    A local device gets a persistent hold, except while a Router brings its own, and one that offloads gets none.
    A Router follows the part by itself, and any other application reads it with Governor().assignment().
    """
    from governor.fleet.plan_file import read_part

    part = read_part(plan_path, device)
    result = connection.call(socket_path, "assign", assignment=part.assignment.model_dump())
    hold = result["plan"]
    if as_json:
        output.print_json(result)
    else:
        _print_part(part, hold)
    if hold and Clocks.from_json(hold["clocks"]) != part.clocks:
        output.warn(
            f"The plan expected {part.clocks or 'no clocks'}. The daemon chooses real steps, from its own profile, "
            "power mode and other holds."
        )
    # For a hold, the daemon's verdict counts rather than the file's: it knows the board.
    if not (hold["feasible"] if hold else part.obstacle is None):
        reason = part.obstacle or "The plan expected to keep it: plan again with the profile from this device."
        click.echo(f"{device} misses its deadline. {reason}", err=True)
        sys.exit(EXIT_INFEASIBLE)


@click.command("clear")
@options.socket
def clear(socket_path: Path) -> None:
    """Undo `fleet apply`: forget the assignment and end its hold."""
    connection.call(socket_path, "assign")
    click.echo("This device has no fleet assignment now.")


def _print_part(part: Part, hold: dict[str, Any] | None) -> None:
    assignment = part.assignment
    task = f"{assignment.model} with a deadline of {assignment.deadline_ms:g} ms"
    if hold:
        click.echo(f"{assignment.device} runs {task} locally: a persistent hold at {Clocks.from_json(hold['clocks'])}.")
        click.echo("While a Router runs that model, its own hold takes the place of this one.")
        return
    link = f"{assignment.bandwidth_mhz:.4g} MHz at {assignment.tx_power_w:.3g} W"
    click.echo(f"{assignment.device} offloads {task} over {link}, and holds no clocks.")
    click.echo("Configuring the radio is your application's job, and so is sending the input unless it uses a Router.")
