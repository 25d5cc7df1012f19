"""A profile and its predictions, as `show`, `calibrate` and `fit` print them."""

from __future__ import annotations

import statistics
from typing import Any, Iterator

import click

from governor.base.names import printable
from governor.cli.render.output import number, print_fields, print_json, print_table
from governor.model.clocks import AXIS_NAMES, Steps
from governor.model.plan import DEFAULT_PERCENTILE
from governor.model.predicted_sweep import predicted_row
from governor.model.predictor import Predictor
from governor.model.profile import Profile, Setup, StockRun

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


def describe_origin(setup: Setup) -> str:
    return _ORIGINS.get(setup.origin, setup.origin) + (" on a SIMULATED board" if setup.simulated else "")


def profile_json(profile: Profile) -> dict[str, Any]:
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
        "stock": [run.model_dump() for run in profile.stock],
        "notes": predictor.caveats(periodic=True),
    }


def print_profile(profile: Profile) -> None:
    summary = profile_json(profile)
    print_fields(_fields(profile, summary))
    errors = list(_error_rows(summary["forms"] or {}))
    if errors:
        click.echo()
        print_table(("Cross-validated error", "Form", "Median", "Worst"), errors, text_columns=2)
    if profile.stock:
        click.echo()
        header = "Stock measured", "Period ms", "Deadline ms", "Latency ms", "Stock mJ", "Governed mJ"
        print_table(header, map(_stock_row, profile.stock))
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
    if setup.background:
        yield "Other load", f"{setup.background} at the top clocks, included in latency and power"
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


def _stock_row(run: StockRun) -> tuple[str, ...]:
    times = map(number, (run.period_ms, run.deadline_ms, run.latency_ms))
    day = printable((run.created or "-").partition("T")[0])
    return day, *times, f"{number(run.energy_mj)} ± {number(run.error_mj)}", number(run.governed_mj)


def _error_rows(forms: dict[str, Any]) -> Iterator[tuple[str, ...]]:
    for name, formula in forms.items():
        if formula["errors"]:
            rows = {**formula["form_errors"], f"{formula['form']} + corrections (used)": formula["errors"]}
            for index, (form, errors) in enumerate(rows.items()):
                percents = (f"{errors[key]:.1f}%" for key in ("median_percent", "worst_percent"))
                yield ("" if index else _QUANTITY_LABELS[name], form, *percents)


def print_predictions(predictor: Predictor, steps: Steps, period_ms: float | None, as_json: bool) -> None:
    profile = predictor.profile
    steps, notes = predictor.trusted(steps)
    rows = [predicted_row(predictor, clocks, period_ms) for clocks in steps]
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
