"""`governor show`: a profile, its predictions and its picture."""

from __future__ import annotations

import statistics
from pathlib import Path
from typing import TYPE_CHECKING, Any, Iterator

import click

from governor.base.names import printable
from governor.cli import options
from governor.cli.render import picture
from governor.cli.render.output import number, print_fields, print_json, print_table
from governor.model.clocks import AXIS_NAMES, Clocks, Steps
from governor.model.plan import DEFAULT_PERCENTILE

if TYPE_CHECKING:
    from governor.model.predictor import Predictor
    from governor.model.profile import Profile, Setup

_ORIGINS = {
    "published": "published, not measured on this board",
    "learned": "learned from an application's reports",
}
_SETUP_LABELS = {
    "source": "Source",
    "created": "Created",
    "release": "Release",
    "power_mode": "Power mode",
    "runtime": "Runtime",
    "power_source": "Power from",
}
_QUANTITY_LABELS = {"latency": "Latency", "power": "Power", "idle_power": "Idle power"}


@click.command("show")
@options.model
@options.board
@click.option("--table", is_flag=True, help="Print the predictions for every usable step, as sweep CSV.")
@click.option("--plot", type=Path, metavar="FILE", help="Draw the fit and the energy of each policy (PNG, SVG or PDF).")
@options.period
@options.as_json
@options.socket
@options.state_dir
@options.sysfs_root
def command(
    model: str,
    board: str | None,
    table: bool,
    plot: Path | None,
    period_ms: float | None,
    as_json: bool,
    socket_path: Path,
    state_dir: Path,
    sysfs_root: Path,
) -> None:
    """Print a model's profile: its parameters, and how well it predicts."""
    from governor.model.predictor import Predictor
    from governor.store.lookup import find_planning, find_profile

    profile = find_profile(model, board, state_dir, sysfs_root)
    table_period_ms = period_ms or _measured_period_ms(profile)
    if plot:
        picture.check(plot)
        from governor.cli.render.profile_plot import draw_profile

        title = f"{profile.setup.model} on {profile.setup.board}: {describe_origin(profile.setup)}"
        picture.save(draw_profile(profile, find_planning(profile, socket_path).steps, table_period_ms, title), plot)
        click.echo(f"Drew {plot}", err=True)
    if table:
        _print_predictions(Predictor(profile), find_planning(profile, socket_path).steps, table_period_ms, as_json)
    elif as_json:
        print_json(profile_json(profile))
    else:
        print_profile(profile)


def describe_origin(setup: Setup) -> str:
    return _ORIGINS.get(setup.origin, setup.origin) + (" on a SIMULATED board" if setup.simulated else "")


def profile_json(profile: Profile) -> dict[str, Any]:
    from governor.model.predictor import Predictor

    predictor, fitted = Predictor(profile), profile.fitted
    margins = [predictor.margin(point.clocks, DEFAULT_PERCENTILE) for point in profile.points]
    return {
        **profile.setup.model_dump(),
        **profile.paper.model_dump(),
        "lowest": profile.lowest.to_json(),
        "highest": profile.highest.to_json(),
        "points": len(profile.points),
        "inferences": sum(point.inferences for point in profile.points),
        "forms": fitted and {name: getattr(fitted, name).model_dump() for name in _QUANTITY_LABELS},
        "power_basis": fitted.power_basis if fitted else None,
        "idle_basis": fitted.idle_basis if fitted else "assumed",
        "p99_margin_percent": round(100 * statistics.median(margins or [0.0]), 3),
        "notes": predictor.caveats(periodic=True),
    }


def print_profile(profile: Profile) -> None:
    summary = profile_json(profile)
    print_fields(_fields(profile, summary))
    errors = list(_error_rows(summary["forms"] or {}))
    if errors:
        click.echo()
        print_table(("Cross-validated error", "Form", "Median", "Worst"), errors, text_columns=2)
    if summary["notes"]:
        click.echo()
        print_fields(("Note", note) for note in summary["notes"])


def _fields(profile: Profile, summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    setup = profile.setup
    yield "Model", f"{setup.model} on {setup.board}"
    yield "Profile", describe_origin(setup)
    yield from ((label, printable(summary[key])) for key, label in _SETUP_LABELS.items() if summary[key])
    if setup.power_lag:
        yield "Sensor lag", str(setup.power_lag)
    ranges = (
        f"{name} {low:g}" + (f" to {high:g}" if high > low else "")
        for name, low, high in zip(AXIS_NAMES, profile.lowest, profile.highest)
        if high
    )
    yield "Covers", ", ".join(ranges) + " MHz"
    if profile.points:
        yield "Measured", f"{summary['points']:,} steps, {summary['inferences']:,} latencies"
        yield "Margin", f"{summary['p99_margin_percent']:.1f}% for p99 at a typical measured step"
    value = {name: f"{parameter:.4g}" for name, parameter in profile.paper}
    yield "Latency", f"t = a·m^-b + c·g^-d seconds, for EMC m and {setup.compute.upper()} g in GHz"
    yield "", "a = {a}   b = {b}   c = {c}   d = {d}".format(**value)
    assumed = " (ASSUMED, not measured)" if summary["power_basis"] == "assumed" else ""
    yield "Power", f"p = κ_mem·m³ + κ_com·g³ + σ watts{assumed}"
    yield "", "κ_mem = {kappa_mem}   κ_com = {kappa_com}   σ = {sigma}".format(**value)


def _error_rows(forms: dict[str, Any]) -> Iterator[tuple[str, ...]]:
    for name, formula in forms.items():
        if formula["errors"]:
            rows = {**formula["form_errors"], f"{formula['form']} + corrections (used)": formula["errors"]}
            for index, (form, errors) in enumerate(rows.items()):
                percents = (f"{errors[key]:.1f}%" for key in ("median_percent", "worst_percent"))
                yield ("" if index else _QUANTITY_LABELS[name], form, *percents)


def _measured_period_ms(profile: Profile) -> float | None:
    """The period over which power was averaged, if only that mean is well known."""
    if not profile.fitted or profile.fitted.idle_basis != "inferred":
        return None
    periods_ms = [point.mean_ms / point.busy_fraction for point in profile.points if point.busy_fraction < 1]
    return statistics.median(periods_ms) if periods_ms else None


def _print_predictions(predictor: Predictor, steps: Steps, period_ms: float | None, as_json: bool) -> None:
    profile = predictor.profile
    steps, notes = predictor.trusted(steps)
    rows = [_row(predictor, clocks, period_ms) for clocks in steps]
    if as_json:
        summary = profile_json(profile)
        print_json({**summary, "notes": summary["notes"] + notes, "period_ms": period_ms, "table": rows})
        return
    lines = (",".join("" if value is None else f"{value:.10g}" for value in row.values()) for row in rows)
    click.echo("\n".join([",".join(rows[0]), *lines]))
    # The notes go to standard error, so that the output stays a file that `governor fit` reads.
    if profile.setup.simulated:
        notes.append(f"This profile was {describe_origin(profile.setup)}.")
    if period_ms:
        notes.append(f"power_w is the mean over a period of {number(period_ms, 'ms')}.")
    for note in predictor.caveats(period_ms is not None) + notes:
        click.echo(f"Note: {note}", err=True)


def _row(predictor: Predictor, clocks: Clocks, period_ms: float | None) -> dict[str, float | None]:
    prediction, fitted = predictor.predict(clocks), predictor.profile.fitted
    power_w = prediction.mean_power_w(period_ms) if period_ms else prediction.power_w
    # Assumed watts stay blank, or a later import would take them for measurements.
    assumed = fitted and fitted.power_basis == "assumed"
    return {
        **clocks.to_json(),
        "latency_ms": float(f"{prediction.latency_ms:.6g}"),
        "power_w": None if assumed else float(f"{power_w:.6g}"),
    }
