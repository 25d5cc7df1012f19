"""`governor fleet`: who offloads to the edge server."""

from __future__ import annotations

import click

from governor.cli import fleet_apply, fleet_compare, fleet_plan


@click.group("fleet", commands=[fleet_plan.command, fleet_apply.command, fleet_apply.clear, fleet_compare.command])
def command() -> None:
    """Plan which devices offload to an edge server."""
