"""`governor show`: a profile, its predictions and its picture."""

from __future__ import annotations

from pathlib import Path

import click

from governor.cli import options
from governor.cli.render import picture
from governor.cli.render.output import print_json


@click.command("show")
@options.model
@options.board
@click.option("--table", is_flag=True, help="Print the predictions for every usable step, as sweep CSV.")
@click.option("--plot", type=Path, metavar="FILE", help="Draw the fit and the energy of each policy (PNG, SVG or PDF).")
@options.period
@options.as_json
@options.socket
@options.state_dir
@options.sysfs_root
def command(
    model: str,
    board: str | None,
    table: bool,
    plot: Path | None,
    period_ms: float | None,
    as_json: bool,
    socket_path: Path,
    state_dir: Path,
    sysfs_root: Path,
) -> None:
    """Print a model's profile: its parameters, and how well it predicts."""
    from governor.cli.render.profile_text import describe_origin, print_predictions, print_profile, profile_json
    from governor.model.predicted_sweep import measured_period_ms
    from governor.model.predictor import Predictor
    from governor.store.lookup import find_planning, find_profile

    profile = find_profile(model, board, state_dir, sysfs_root)
    table_period_ms = period_ms or measured_period_ms(profile)
    if plot:
        picture.check(plot)
        from governor.cli.render.profile_plot import draw_profile

        title = f"{profile.setup.model} on {profile.setup.board}: {describe_origin(profile.setup)}"
        picture.save(draw_profile(profile, find_planning(profile, socket_path).steps, table_period_ms, title), plot)
        click.echo(f"Drew {plot}", err=True)
    if table:
        print_predictions(Predictor(profile), find_planning(profile, socket_path).steps, table_period_ms, as_json)
    elif as_json:
        print_json(profile_json(profile))
    else:
        print_profile(profile)
