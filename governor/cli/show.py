"""`governor show`: a profile."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from governor.cli import options, output

if TYPE_CHECKING:
    from governor.model.profile import Profile


@click.command("show")
@options.model
@options.board
@options.as_json
@options.state_dir
@options.sysfs_root
def command(model: str, board: str | None, as_json: bool, state_dir: Path, sysfs_root: Path) -> None:
    """Print a model's profile."""
    from governor.cli.lookup import find_profile

    profile = find_profile(model, board, state_dir, sysfs_root)
    if as_json:
        output.print_json(profile_json(profile))
    else:
        print_profile(profile)


def profile_json(profile: Profile) -> dict[str, Any]:
    return {**profile.setup.model_dump(), **profile.paper.model_dump(), "points": len(profile.points)}


def print_profile(profile: Profile) -> None:
    output.print_fields((key, str(value)) for key, value in profile_json(profile).items() if value is not None)
