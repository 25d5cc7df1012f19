"""`governor fleet compare`."""

from __future__ import annotations

import csv
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, Callable, TypeVar

import click

from governor.cli import options
from governor.cli.fleet import plan
from governor.cli.render import output, picture
from governor.fleet.methods import METHODS

if TYPE_CHECKING:
    from governor.fleet.side_by_side import FleetCase, Outcome, Saving

Number = TypeVar("Number")


def _list_of(parse: Callable[[str], Number]) -> Callable[[str], list[Number]]:
    return lambda text: [parse(item) for item in text.split(",")]


@click.command("compare")
@click.argument("scenario_path", metavar="[FILE]", type=Path, required=False)
@click.option(
    "--bandwidth-mhz",
    "bandwidths_mhz",
    type=_list_of(options.number_between(1e-6, 1e9)),
    metavar="LIST",
    help="Bandwidths to sweep, like 10,20,30.",
)
@click.option(
    "--devices",
    "counts",
    type=_list_of(click.IntRange(1, 100_000)),
    metavar="LIST",
    help="Device counts to sweep, like 4,8,12.",
)
@click.option("--placements", type=click.IntRange(1, 100_000), default=50, show_default=True, help="For each setting.")
@click.option(
    "--side-m",
    type=options.number_between(1, 1e6),
    default=400,
    show_default=True,
    metavar="METRES",
    help="The side of the square, with the server in its middle.",
)
@plan.continuous
@plan.seed
@click.option("--plot", "plot_path", type=Path, metavar="FILE", help="Also draw the sweeps (.png, .svg or .pdf).")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@options.as_json
@options.state_dir
def command(
    scenario_path: Path | None,
    bandwidths_mhz: list[float] | None,
    counts: list[int] | None,
    placements: int,
    side_m: float,
    continuous: bool,
    seed: int,
    plot_path: Path | None,
    as_csv: bool,
    as_json: bool,
    state_dir: Path,
) -> None:
    """Compare all the methods over random placements.

    FILE is a scenario whose devices are placed anew each time; the default is the published 12-device setting.
    With neither list, both sweeps run around the scenario's own bandwidth and size.
    """
    from governor.fleet import side_by_side
    from governor.fleet.planners import Planners
    from governor.fleet.scenario import EXAMPLE_PATH, read_scenario

    if as_csv and as_json:
        raise click.UsageError("Choose one of --csv and --json.")
    if plot_path:
        picture.check(plot_path)
    scenario = read_scenario(scenario_path or EXAMPLE_PATH)
    settings = side_by_side.sweep_settings(scenario, bandwidths_mhz or (), counts or ())
    pending = side_by_side.run_trials(scenario, Planners(state_dir, continuous), settings, placements, side_m, seed)
    with output.progress_bar() as progress:
        trials = list(progress.track(pending, total=len(settings) * placements, description="Planning"))

    means = side_by_side.means(trials)
    savings = [side_by_side.saving(trials, *pair) for pair in side_by_side.PAIRS]
    if as_json:
        output.print_json({"rows": _rows(means), "savings": [saving._asdict() for saving in savings]})
    elif as_csv:
        _print_csv(_rows(means))
    else:
        _print_table(means, placements)
        _print_savings(savings, len(trials))
    if plot_path:
        from governor.cli.render.fleet_plot import draw_sweeps

        draw_sweeps(means, plot_path)


def _rows(means: dict[FleetCase, dict[str, Outcome]]) -> list[dict[str, Any]]:
    return [
        {**setting._asdict(), "method": method, **{key: round(mean, 6) for key, mean in outcome._asdict().items()}}
        for setting, outcomes in means.items()
        for method, outcome in outcomes.items()
    ]


def _print_csv(rows: list[dict[str, Any]]) -> None:
    writer = csv.DictWriter(sys.stdout, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


def _print_table(means: dict[FleetCase, dict[str, Outcome]], placements: int) -> None:
    def cell(outcome: Outcome) -> str:
        return output.number(outcome.energy_mj) + (f" ({outcome.missed:.3g} miss)" if outcome.missed else "")

    click.echo(f"Predicted energy in mJ for one inference on each device: the mean of {placements} placements.\n")
    rows = (
        [setting.sweep, f"{setting.bandwidth_mhz:g}", str(setting.devices), *map(cell, outcomes.values())]
        for setting, outcomes in means.items()
    )
    output.print_table(["Sweep", "MHz", "Devices", *METHODS], rows)


def _print_savings(savings: list[Saving], trial_count: int) -> None:
    click.echo("\nMean saving, over the placements on which both methods keep every deadline:\n")
    output.print_fields(
        (
            f"{saving.method} over {saving.against}",
            f"{saving.mean_percent:.1f}% ({saving.placements} of {trial_count})" if saving.placements else "none such",
        )
        for saving in savings
    )
