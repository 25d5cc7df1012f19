"""`governor calibrate`: measure a model across the clocks, fit a profile and store it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from governor.base.errors import InputError
from governor.cli import fit, options, workload_options
from governor.cli.render import output


@click.command("calibrate")
@options.model
@workload_options.options
@click.option(
    "--compute",
    type=click.Choice(["gpu", "cpu"], case_sensitive=False),
    help="The clock that does the inference.  [default: gpu, unless the framework finds none]",
)
@click.option("--keep-deadline", is_flag=True, help="Try only steps predicted to keep a live application's deadline.")
@click.option("--full", is_flag=True, help="Measure every step, which can take hours.")
@click.option("--resume", is_flag=True, help="Continue from the points of an unfinished calibration.")
@click.option("--keep-disturbed", is_flag=True, help="Accept points taken under throttling or other load.")
@click.option(
    "--save-sweep",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write the measurements to this CSV file.",
)
@click.option("--yes", "-y", is_flag=True, help="Do not ask before overriding other applications' holds.")
@fit.power_log_options
@fit.force
@options.as_json
@options.socket
@options.state_dir
def command(
    power_log: Path | None,
    power_columns: dict[str, str],
    power_offset_s: float | None,
    decimal: str | None,
    yes: bool,
    as_json: bool,
    **request: Any,
) -> None:
    """Measure a model across the clocks, and store its profile.

    With no workload named, this measures the application that is running the model. Failing that it measures the
    simulated model on a simulated board, or else torchvision's architecture of that name with random weights.
    """
    from governor.calibrate.calibration import CalibrationRequest, calibrate
    from governor.calibrate.external_meter import ExternalMeter
    from governor.cli.render.calibration_progress import audience
    from governor.cli.render.profile_text import print_profile, profile_json

    if not power_log and (power_columns or decimal or power_offset_s is not None):
        raise InputError("--power-column, --power-offset and --decimal describe a power log.", "Add --power-log FILE.")
    meter = ExternalMeter(power_log, power_columns, decimal, power_offset_s or 0.0) if power_log else None
    result = calibrate(CalibrationRequest(meter=meter, **request), audience(request["model"], yes))
    if as_json:
        sweep = {"measured": result.measured, "resumed": result.resumed, "board_time_s": round(result.board_time_s, 1)}
        output.print_json(
            {**profile_json(result.profile), "path": str(result.path), "sweep": sweep, "warnings": result.warnings}
        )
        return
    print_profile(result.profile)
    clock = "simulated time" if result.profile.setup.simulated else "board time"
    points = output.counted(result.measured, "point")
    click.echo(f"\nMeasured {points} in {result.board_time_s:.0f} s of {clock}. Stored {result.path}")
