"""From a user's sweep, and perhaps a power log, to a fitted profile."""

from __future__ import annotations

from pathlib import Path
from typing import Callable, Iterator, NamedTuple

from governor.base.errors import InputError
from governor.base.timebase import utc_stamp
from governor.board.catalog import steps_for
from governor.board.types import LOWEST_EMC_FLOOR_MHZ
from governor.fitting.fit import fit_profile
from governor.fitting.soundness import faults, ignored_clocks, odd_step
from governor.importers.attach import Attachment, attach_power
from governor.importers.collector import ImportedSweep
from governor.importers.meter import read_power_log
from governor.importers.power_checks import implausible_power
from governor.importers.sweep_table import import_sweep
from governor.model.profile import Compute, Profile, Setup


class ImportRequest(NamedTuple):
    file: Path
    model: str
    board: str
    compute: Compute
    period_ms: float | None
    runtime: str | None
    columns: dict[str, str]
    where: dict[str, str]
    decimal: str | None
    power_log: Path | None
    power_columns: dict[str, str]
    power_offset_s: float | None
    idle_power_w: float | None = None
    force: bool = False


class Imported(NamedTuple):
    profile: Profile
    sweep: ImportedSweep
    attachment: Attachment | None
    warnings: list[str]


def import_profile(request: ImportRequest, warn: Callable[[str], None]) -> Imported:
    """Each warning goes to `warn` as it arises, since it may explain why the fit then fails."""
    file, power_log = request.file, request.power_log
    board_steps = steps_for(request.board, LOWEST_EMC_FLOOR_MHZ)
    sweep = import_sweep(
        file,
        columns=request.columns,
        where=request.where,
        period_ms=request.period_ms,
        decimal=request.decimal,
        board_steps=board_steps,
        for_power_log=bool(power_log),
    )
    points, warnings, attachment = sweep.points, sweep.warnings, None
    found = list(sweep.faults)
    power_source = printable(file.name) if any(point.power_w for point in points) else None
    if power_log:
        log = read_power_log(
            power_log, columns=request.power_columns, decimal=request.decimal, offset_s=request.power_offset_s or 0.0
        )
        attachment = attach_power(sweep, log, uses_gpu=request.compute == "gpu", periodic=request.period_ms is not None)
        points, warnings = [each.point for each in attachment.points], warnings + log.warnings + attachment.warnings
        found += attachment.faults
        power_source = f"{log.kind} log {printable(power_log.name)}"
    for warning in warnings:
        warn(warning)
    found = found or list(implausible_power(points, is_jetson=board_steps is not None))
    _require_none(found, request)

    setup = Setup(
        model=request.model,
        board=request.board,
        origin="imported",
        compute=request.compute,
        runtime=request.runtime and printable(request.runtime),
        power_source=power_source,
        source=printable(file.name),
        created=utc_stamp(),
    )
    try:
        profile = fit_profile(points, setup, request.idle_power_w)
        if request.idle_power_w:
            _check_idle_power(profile, request.idle_power_w)
    except InputError as error:
        raise InputError(f"{file}: {error.problem}", error.remedy) from error
    unsound = faults(profile)
    doubts = *_doubts(profile), *(() if unsound else odd_step(profile.points))
    for warning in (*doubts, *((*found, *unsound) if request.force else ())):
        warn(warning)
        warnings.append(warning)
    _require_none(unsound, request, "Choose columns with --column or rows with --where. ")
    return Imported(profile, sweep, attachment, warnings)


def _require_none(found: list[str], request: ImportRequest, advice: str = "") -> None:
    if found and not request.force:
        raise InputError(f"{request.file}: {' '.join(found)}", f"{advice}Nothing was stored; --force stores it anyway.")


def _check_idle_power(profile: Profile, idle_power_w: float) -> None:
    if any(point.idle_power_w for point in profile.points):
        remedy = "Leave out --idle-power, or ignore the column with --column idle_power=."
        raise InputError("The sweep has idle power of its own.", remedy)
    if not profile.fitted or profile.fitted.power_basis == "assumed":
        raise InputError("--idle-power needs busy power to go with it.", "Add a power column, or --power-log FILE.")
    least_w, clocks = min((point.power_w, point.clocks) for point in profile.points if point.power_w)
    if idle_power_w > least_w:
        raise InputError(
            f"An idle power of {idle_power_w:g} W is more than the {least_w:g} W that the model draws at {clocks}.",
            "Measure both on the same rail. If idle power varies this much, give it in an idle_power_w column.",
        )


def _doubts(profile: Profile) -> Iterator[str]:
    steps = profile.measured_steps()
    varied = [name for name, rates in (("gpu", steps.gpu_mhz), ("cpu", steps.cpu_mhz)) if len(rates) > 1]
    if varied and profile.setup.compute not in varied:
        yield (
            f"The sweep varies the {varied[0].upper()} clock and not the {profile.setup.compute.upper()} clock. "
            f"If the model runs on the {varied[0].upper()}, use --compute {varied[0]}."
        )
    yield from ignored_clocks(profile.points)
    powered = sum(1 for point in profile.points if point.power_w)
    if powered and profile.fitted and profile.fitted.power_basis == "assumed":
        yield f"Power at {powered} of {len(profile.points)} points is too little to fit; it scales an assumed model."


def printable(text: str) -> str:
    """Safe to store and print: a file's name can hold any bytes."""
    return "".join(character if character.isprintable() else "?" for character in text[:200])
