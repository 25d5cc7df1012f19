"""`governor restore`: give the clocks back."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from governor.board.recovery import restore
from governor.cli import options
from governor.cli.render import output


@click.command("restore")
@click.option("--reset", is_flag=True, help="If the saved settings are lost, set stock limits in the power mode.")
@click.option("--after-stop", is_flag=True, help="For the service: never ask a daemon, and print only what changed.")
@options.as_json
@options.socket
@options.state_dir
@options.sysfs_root
def command(reset: bool, after_stop: bool, as_json: bool, socket_path: Path, state_dir: Path, sysfs_root: Path) -> None:
    """Put the clocks back as they were found.

    A running daemon is asked to end every hold. With none, the saved settings are written back directly.
    """
    report = restore(sysfs_root, state_dir, socket_path, output.warn, reset=reset, after_stop=after_stop)
    if as_json:
        output.print_json(report)
    elif not after_stop or report["restored"] or report["waiting"]:
        _print(report)


def _print(report: dict[str, Any]) -> None:
    if report["daemon"]:
        ended = f"ended its holds ({', '.join(report['released'])})" if report["released"] else "had no holds"
        click.echo(f"The daemon {ended}. The clocks are as it found them.")
    for control, state in report["restored"].items():
        click.echo(f"Restored {control}: {state}.")
    for cluster in report["waiting"]:
        output.warn(f"{cluster} is offline, so its limits stay saved. Restore again once it is online.")
    if not (report["daemon"] or report["restored"] or report["waiting"]):
        click.echo("Nothing to restore.")
