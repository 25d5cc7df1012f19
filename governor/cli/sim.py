"""`governor sim`: the fake sysfs as real files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from governor.base.names import check_name
from governor.cli import options
from governor.cli.render import output
from governor.model.clocks import AXIS_NAMES, SAME_RATE_MHZ, Steps
from governor.sim.boards.variants import QUIRKS

if TYPE_CHECKING:
    from governor.sim.simulator import Simulator


def _sweep(text: str) -> tuple[str, Path]:
    model, _, path = text.partition("=")
    if not path:
        raise click.BadParameter(f"{text!a} is not MODEL=FILE. Write it like mobilenetv2=sweep.csv.")
    return check_name(model), Path(path).expanduser()


def _add_sweep(simulator: Simulator, model: str, path: Path, period_ms: float | None) -> None:
    from governor.importers.sweep_table import read_sweep

    points, spec = read_sweep(path, period_ms=period_ms), simulator.spec
    simulator.add_sweep(model, points)
    measured = Steps.spanning(point.clocks for point in points)
    for name, rates, steps in zip(AXIS_NAMES, measured.axes, (spec.emc_mhz, spec.gpu_mhz, spec.cpu_mhz)):
        if any(rates) and not any(abs(rate - step) < SAME_RATE_MHZ for rate in rates for step in steps):
            output.warn(f"no {name} rate in {path} is one of the {spec.name}'s. Is --board right?")


@click.group("sim")
def command() -> None:
    """Simulate a Jetson."""


@command.command("mount")
@click.argument("directory", type=Path)
@click.option("--board", type=options.BOARD, help="The board to simulate.  [default: tx1]")
@click.option("--release", metavar="R32", help="Its L4T release, where the fake has several.")
@click.option("--capture", type=Path, metavar="FILE", help="Simulate the board in this `doctor --capture` file.")
@click.option(
    "--quirk", "quirks", type=click.Choice(list(QUIRKS)), multiple=True, metavar="NAME", help=", ".join(QUIRKS)
)
@click.option(
    "--sweep", "sweeps", type=_sweep, multiple=True, metavar="MODEL=FILE", help="Add a model that replays a sweep CSV."
)
@options.duration("--period", "period_ms", "The frame period over which the sweeps' power was averaged.")
@click.option(
    "--noise",
    "noise_percent",
    type=options.number_between(0, 50),
    default="2",
    show_default=True,
    metavar="PERCENT",
    help="The spread of latencies and of power readings.",
)
@click.option("--seed", type=int, default=0, show_default=True, help="For the noise.")
def mount(
    directory: Path,
    board: str | None,
    release: str | None,
    capture: Path | None,
    quirks: tuple[str, ...],
    sweeps: tuple[tuple[str, Path], ...],
    period_ms: float | None,
    noise_percent: float,
    seed: int,
) -> None:
    """Serve a fake sysfs at DIRECTORY until Ctrl-C or SIGTERM."""
    from governor.base.timebase import RealTime
    from governor.sim.mount.server import serve
    from governor.sim.simulator import Simulator

    if capture and (board or release):
        raise click.UsageError("A capture brings its own board and release. Leave out --board and --release.")
    if period_ms and not sweeps:
        raise click.UsageError("--period describes a sweep. Add --sweep MODEL=FILE, or leave it out.")
    noise = noise_percent / 100
    if capture:
        simulator = Simulator.from_capture(capture, RealTime(), seed=seed, noise=noise, quirks=quirks)
    else:
        simulator = Simulator(board or "tx1", RealTime(), seed=seed, noise=noise, release=release, quirks=quirks)
    for model, path in sweeps:
        _add_sweep(simulator, model, path, period_ms)

    def announce() -> None:
        click.echo(f"A simulated {simulator.spec.name} (R{simulator.spec.release}) is at {directory}; Ctrl-C unmounts.")
        click.echo(f"Use it with --sysfs-root {directory}. Models: {', '.join(simulator.models)}.")

    serve(simulator, directory, announce)
