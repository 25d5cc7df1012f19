"""The picture of `governor fleet compare`."""

from __future__ import annotations

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING

from governor.errors import GovernorError, InputError
from governor.fleet.methods import METHODS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from governor.fleet.compare import Outcome, Setting

_SUFFIXES = (".png", ".svg", ".pdf")
_MARKERS = "osv^D"


def check(path: Path) -> None:
    """Refuse before the long work rather than after it."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"Cannot tell the picture format of {path}.", f"End its name in {', '.join(_SUFFIXES)}.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent}.", "Create it, or choose another place.")
    if importlib.util.find_spec("matplotlib") is None:
        raise GovernorError("Plots need matplotlib.", "Install it with `pip install 'jetson-governor[plot]'`.")


def draw_sweeps(means: dict[Setting, dict[str, Outcome]], path: Path) -> None:
    from matplotlib.figure import Figure

    sweeps = sorted({setting.sweep for setting in means})
    figure = Figure(figsize=(5.5 * len(sweeps), 4.2), layout="constrained")
    for axes, sweep in zip(figure.subplots(1, len(sweeps), squeeze=False)[0], sweeps):
        _draw_sweep(axes, {setting: outcomes for setting, outcomes in means.items() if setting.sweep == sweep})
    try:
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise GovernorError(f"Cannot write {path}: {error.strerror}.", "Choose another place.") from error


def _draw_sweep(axes: Axes, means: dict[Setting, dict[str, Outcome]]) -> None:
    first = next(iter(means))
    if first.sweep == "bandwidth":
        xs = [setting.bandwidth_mhz for setting in means]
        axes.set(title=f"{first.devices} devices", xlabel="Bandwidth (MHz)")
    else:
        xs = [setting.devices for setting in means]
        axes.set(title=f"{first.bandwidth_mhz:g} MHz", xlabel="Devices")
        axes.locator_params("x", integer=True)
    misses = []
    for method, marker in zip(METHODS, _MARKERS):
        outcomes = [by_method[method] for by_method in means.values()]
        axes.plot(xs, [outcome.energy_mj / 1000 for outcome in outcomes], marker=marker, markersize=4, label=method)
        misses += [(x, outcome.energy_mj / 1000) for x, outcome in zip(xs, outcomes) if outcome.missed]
    if misses:
        axes.plot(*zip(*misses), "kx", markersize=9, label="deadlines missed")
    axes.set(ylabel="Mean predicted energy of the fleet (J)")
    axes.grid(alpha=0.3)
    axes.legend()
