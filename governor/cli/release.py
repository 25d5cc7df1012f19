"""`governor release`."""

from __future__ import annotations

from pathlib import Path

import click

from governor.base.connection import call
from governor.base.names import check_name
from governor.cli import options
from governor.cli.render.output import print_json


@click.command("release")
@click.option("--model", type=check_name, metavar="NAME", help="Only this model's.")
@click.option("--id", "hold_id", type=int, metavar="N", help="The hold with this id in `status`, of any kind.")
@options.as_json
@options.socket
def command(model: str | None, hold_id: int | None, as_json: bool, socket_path: Path) -> None:
    """End your holds from `governor set`; as root, everybody's."""
    if model and hold_id is not None:
        raise click.UsageError("Give --model or --id, not both.")
    result = call(socket_path, "release", model=model, id=hold_id)
    if as_json:
        print_json(result)
        return
    released = f"Released {', '.join(result['released'])}." if result["released"] else "You have no such hold."
    left = result["remaining"]
    click.echo(f"{released} {f'Holds still in force: {left}.' if left else 'The board has its own clocks.'}")
