"""Saving a plot, for the commands that draw one."""

from __future__ import annotations

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING

from governor.base.errors import GovernorError, InputError, extra_remedy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".svg", ".pdf")


def check(path: Path) -> None:
    """Refuse before the long work rather than after it."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"Cannot tell the picture format of {path}.", f"End its name in {', '.join(_SUFFIXES)}.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent}.", "Create it, or choose another place.")
    if importlib.util.find_spec("matplotlib") is None:
        raise GovernorError("Plots need matplotlib.", extra_remedy("plot"))


def save(figure: Figure, path: Path) -> None:
    try:
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise GovernorError(f"Cannot write {path}: {error.strerror}.", "Choose another place.") from error
