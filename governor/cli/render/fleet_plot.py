"""The picture of `governor fleet compare`."""

from __future__ import annotations

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from governor.cli.render import picture
from governor.fleet.methods import METHODS
from governor.fleet.side_by_side import FleetCase, Outcome

# Hollow and unlike, so that methods that coincide all stay visible.
_MARKERS = "osv^+"


def draw_sweeps(means: dict[FleetCase, dict[str, Outcome]], path: Path) -> None:
    sweeps = sorted({setting.sweep for setting in means})
    figure = Figure(figsize=(5.5 * len(sweeps), 4.2), layout="constrained")
    for axes, sweep in zip(figure.subplots(1, len(sweeps), squeeze=False)[0], sweeps):
        _draw_sweep(axes, {setting: outcomes for setting, outcomes in means.items() if setting.sweep == sweep})
    picture.save(figure, path)


def _draw_sweep(axes: Axes, means: dict[FleetCase, dict[str, Outcome]]) -> None:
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
        energies_j = [outcome.energy_mj / 1000 for outcome in outcomes]
        axes.plot(xs, energies_j, marker=marker, markersize=8, fillstyle="none", linewidth=1.2, label=method)
        misses += [point for point, outcome in zip(zip(xs, energies_j), outcomes) if outcome.missed]
    if misses:
        axes.plot(*zip(*misses), "kx", markersize=9, label="deadlines missed")
    axes.set(ylabel="Mean predicted energy of the fleet (J)")
    axes.grid(alpha=0.3)
    axes.legend()
