"""`governor fleet`: who offloads to the edge server."""

from __future__ import annotations

import click

from governor.cli.fleet import apply, compare, demo, live, plan

_FROM_FILES = plan.command, apply.command, apply.clear, compare.command


@click.group("fleet", commands=[*_FROM_FILES, live.agent, live.serve, live.status, demo.command])
def command() -> None:
    """Plan which devices offload to an edge server."""
