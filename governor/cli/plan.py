"""`governor plan`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from governor.cli import options
from governor.cli.render.plan_text import finish_with_plan


@click.command("plan")
@options.goal
@options.board
@options.as_json
@options.socket
@options.state_dir
@options.sysfs_root
def command(
    board: str | None, as_json: bool, socket_path: Path, state_dir: Path, sysfs_root: Path, **goal: Any
) -> None:
    """Show the clocks that a deadline would get, without setting them."""
    from governor.daemon.socket.requests import SetDeadline
    from governor.model.planner import Planner
    from governor.store.config import load_config
    from governor.store.lookup import find_profile, planning_steps

    request = SetDeadline(**goal)
    profile = find_profile(request.model, board, state_dir, sysfs_root)
    plan = Planner(profile, planning_steps(profile, socket_path)).plan(request.goal(load_config().percentile))
    finish_with_plan({**plan.to_json(), "board": profile.setup.board}, as_json)
