"""`governor set`."""

from __future__ import annotations

from pathlib import Path

import click

from governor.base.connection import call
from governor.cli import options
from governor.cli.render.plan_text import finish_with_plan


@click.command("set")
@options.model
@options.goal
@options.as_json
@options.socket
def command(as_json: bool, socket_path: Path, **goal: object) -> None:
    """Hold a goal until `governor release`, across restarts."""
    finish_with_plan(call(socket_path, "set_deadline", persist=True, **goal), as_json)
