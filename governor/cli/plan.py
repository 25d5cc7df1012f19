"""`governor plan`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from governor.cli import options
from governor.cli.render.plan_text import finish_with_plan


@click.command("plan")
@options.model
@options.goal
@options.board
@options.as_json
@options.socket
@options.state_dir
@options.sysfs_root
def command(
    board: str | None, as_json: bool, socket_path: Path, state_dir: Path, sysfs_root: Path, **goal: Any
) -> None:
    """Show the clocks that a goal would get, without setting them."""
    from governor.control.clocks.tables import Table, budget_note
    from governor.daemon.socket.requests import SetDeadline
    from governor.store.lookup import find_planning, find_profile

    request = SetDeadline(**goal)
    profile = find_profile(request.model, board, state_dir, sysfs_root)
    steps, percentile, power_budget_w = find_planning(profile, socket_path)
    plan = Table(profile, steps, power_budget_w).plan(request.goal(percentile))
    if power_budget_w is not None:
        plan = plan._replace(notes=(*plan.notes, budget_note(power_budget_w)))
    finish_with_plan({**plan.to_json(), "board": profile.setup.board}, as_json)
