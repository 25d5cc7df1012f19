"""`governor fit`: a profile from measurements that were taken with other tools."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, Callable

import click

from governor.base.errors import InputError
from governor.cli import options
from governor.cli.render import output

if TYPE_CHECKING:
    from governor.importers.attach import Attachment
    from governor.importers.collector import ImportedSweep

_FILE = click.Path(path_type=Path, readable=False)
_LONGEST_OFFSET_S = 1e10


def _parse_power_w(text: str) -> float:
    match = re.fullmatch(r"\s*(\d{1,6}\.?\d*|\.\d+)\s*(m?)[Ww]\s*", text)
    if not match or not float(match[1]):
        raise click.BadParameter(f"{text!a} is not a power. Write it with its unit, like 2.2W or 2200mW.")
    return float(match[1]) / (1000 if match[2] else 1)


def _pairs(_context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in values:
        name, equals, value = text.partition("=")
        name = name.strip().lower()
        if not equals or not name:
            raise click.BadParameter(f"{text!a} is not of the form {option.metavar}.")
        if name in pairs:
            raise click.BadParameter(f"{name!a} is given twice.")
        pairs[name] = value
    return pairs


def _pairs_option(flag: str, name: str, metavar: str, help: str) -> Callable[[options.Command], options.Command]:
    return click.option(flag, name, multiple=True, callback=_pairs, metavar=metavar, help=f"{help} Can be repeated.")


_POWER_LOG_OPTIONS: tuple[Callable[[Any], Any], ...] = (
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma"], case_sensitive=False),
        help="The decimal mark, for a file whose numbers do not show it.",
    ),
    click.option("--power-log", type=_FILE, metavar="FILE", help="Take power from a tegrastats log or a meter's CSV."),
    _pairs_option(
        "--power-column",
        "power_columns",
        "FIELD=HEADER[:UNIT]",
        "The meter's time, date, power, voltage or current column.",
    ),
    click.option(
        "--power-offset",
        "power_offset_s",
        type=options.number_between(-_LONGEST_OFFSET_S, _LONGEST_OFFSET_S),
        metavar="SECONDS",
        help="Added to the log's times, if its clock was off.",
    ),
)


force = click.option("--force", is_flag=True, help="Store the profile even if its measurements look wrong.")


def power_log_options(function: options.Command) -> options.Command:
    """Adds the parameters decimal, power_log, power_columns and power_offset_s."""
    return options.with_options(function, _POWER_LOG_OPTIONS)


@click.command("fit")
@click.argument("file", type=_FILE)
@options.model
@click.option("--board", required=True, type=options.BOARD, help="The board that the sweep was measured on.")
@click.option(
    "--compute",
    type=click.Choice(["gpu", "cpu"], case_sensitive=False),
    default="gpu",
    show_default=True,
    help="The clock that does the inference.",
)
@options.duration("--period", "period_ms", "The frame period that the power was averaged over, like 33.3ms.")
@click.option(
    "--idle-power",
    "idle_power_w",
    type=_parse_power_w,
    metavar="POWER",
    help="What the board draws between frames, like 2.2W, if the sweep does not say.",
)
@click.option("--runtime", metavar="TEXT", help="What ran the model, like 'TensorRT 8.5 FP16'. Kept in the profile.")
@_pairs_option(
    "--column",
    "columns",
    "FIELD=HEADER[:UNIT]",
    "The column that holds emc, gpu, cpu, latency, power, idle_power, busy, start or end. No HEADER ignores the field.",
)
@_pairs_option("--where", "where", "HEADER=VALUE", "Read only the rows with this value.")
@power_log_options
@force
@options.as_json
@options.state_dir
@options.socket
def command(as_json: bool, state_dir: Path, socket_path: Path, **arguments: Any) -> None:
    """Make a profile from a sweep CSV. Needs no daemon and no board.

    FILE has a row for each measurement, under a header like emc_mhz,gpu_mhz,cpu_mhz,latency_ms,power_w.
    """
    from governor.cli.render.profile_text import print_profile, profile_json
    from governor.importers.import_profile import ImportRequest, import_profile
    from governor.store.lookup import profile_saver

    request = ImportRequest(**arguments)
    if not request.power_log and (request.power_columns or request.power_offset_s is not None):
        raise InputError("--power-column and --power-offset describe a power log.", "Give it with --power-log FILE.")
    save = profile_saver(state_dir, socket_path)
    profile, sweep, attachment, warnings = import_profile(request, output.warn)
    path = save(profile)

    if as_json:
        account = {**_sweep_json(sweep), "power_log": attachment and _power_json(attachment), "warnings": warnings}
        output.print_json({**profile_json(profile), "path": str(path), "import": account})
        return
    _print_sweep(sweep)
    if attachment:
        _print_power(attachment)
    click.echo()
    print_profile(profile)
    click.echo(f"\nSaved to {path}")


def _sweep_json(sweep: ImportedSweep) -> dict[str, Any]:
    columns = {column.field.name: {"header": column.header, "unit": column.unit} for column in sweep.columns}
    return {"rows": sweep.rows, "columns": columns}


def _power_json(attachment: Attachment) -> dict[str, Any]:
    points = [
        {"clocks": point.clocks.to_json(), "power_w": point.power_w, "readings": readings, "reason": reason}
        for point, readings, reason, *_ in attachment.points
    ]
    return {"matched_by": attachment.matched_by, "points": points}


def _print_sweep(sweep: ImportedSweep) -> None:
    from governor.importers.import_profile import printable

    click.echo(f"Read {sweep.rows:,} rows at {len(sweep.points):,} choices of clocks.")
    rows = [(column.field.name, printable(column.header), column.unit or "") for column in sweep.columns]
    output.print_table(("Field", "Column", "Unit"), rows, text_columns=3)


def _print_power(attachment: Attachment) -> None:
    powered = sum(1 for each in attachment.points if each.readings)
    click.echo(f"\n{powered} of {len(attachment.points)} points got power from the log, by {attachment.matched_by}.")
    rows = [
        (str(point.clocks), reason or output.number(point.power_w, "W"), str(readings))
        for point, readings, reason, *_ in attachment.points
    ]
    output.print_table(("Clocks", "Power", "Readings"), rows, text_columns=2)
