"""`governor show`: the list of profiles, or one with its predictions and its picture."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from governor.base.names import check_name
from governor.cli import options
from governor.cli.render import picture
from governor.cli.render.output import print_json

if TYPE_CHECKING:
    from governor.model.profile import Profile


@click.command("show")
@click.option("--model", type=check_name, metavar="NAME", help="The model's name. Without it, profiles are listed.")
@options.board
@click.option("--table", is_flag=True, help="Print the predictions for every usable step, as sweep CSV.")
@click.option("--plot", type=Path, metavar="FILE", help="Draw the fit and the energy of each policy (PNG, SVG or PDF).")
@options.period
@options.as_json
@options.socket
@options.state_dir
@options.sysfs_root
def command(
    model: str | None,
    board: str | None,
    table: bool,
    plot: Path | None,
    period_ms: float | None,
    as_json: bool,
    socket_path: Path,
    state_dir: Path,
    sysfs_root: Path,
) -> None:
    """List the profiles, or print one: its parameters, and how well it predicts."""
    from governor.cli.render.profile_list import print_profiles
    from governor.cli.render.profile_text import print_predictions, print_profile, profile_json
    from governor.model.predicted_sweep import measured_period_ms
    from governor.model.predictor import Predictor
    from governor.store.lookup import find_planning, find_profile
    from governor.store.profiles import ProfileStore

    if model is None:
        if table or plot or period_ms:
            raise click.UsageError("--table, --plot and --period need --model. `governor show` lists the models.")
        print_profiles(ProfileStore(state_dir), board, as_json)
        return
    profile = find_profile(model, board, state_dir, sysfs_root)
    period_ms = period_ms or measured_period_ms(profile)
    if plot:
        _draw(profile, period_ms, plot, socket_path)
    if table:
        print_predictions(Predictor(profile), find_planning(profile, socket_path).steps, period_ms, as_json)
    elif as_json:
        print_json(profile_json(profile))
    else:
        print_profile(profile)


def _draw(profile: Profile, period_ms: float | None, path: Path, socket_path: Path) -> None:
    picture.check(path)
    from governor.cli.render.profile_plot import draw_profile, stock_at
    from governor.cli.render.profile_text import describe_origin
    from governor.store.lookup import find_planning

    stock_period_ms = profile.stock[-1].period_ms if profile.stock else None
    period_ms = period_ms or stock_period_ms
    title = f"{profile.setup.model} on {profile.setup.board}: {describe_origin(profile.setup)}"
    picture.save(draw_profile(profile, find_planning(profile, socket_path).steps, period_ms, title), path)
    click.echo(f"Drew {path}", err=True)
    if stock_period_ms and not stock_at(profile, period_ms):
        click.echo(f"Note: stock was measured at another period. --period {stock_period_ms:.4g}ms draws it.", err=True)
