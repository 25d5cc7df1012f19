"""`governor fleet`: who offloads to the edge server."""

from __future__ import annotations

import click

from governor.cli.fleet import apply, compare, live, plan


@click.group(
    "fleet", commands=[plan.command, apply.command, apply.clear, compare.command, live.agent, live.serve, live.status]
)
def command() -> None:
    """Plan which devices offload to an edge server."""
