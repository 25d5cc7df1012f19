"""`governor status`. It imports nothing heavy, so that it answers at once."""

from __future__ import annotations

import contextlib
import json
import time
from pathlib import Path
from typing import Any

import click

from governor.base.connection import NoDaemonError, call
from governor.cli import options
from governor.cli.render.output import number, print_fields, print_json
from governor.cli.render.plan_text import describe_origin, not_in_effect
from governor.model.clocks import Clocks

_WATCH_INTERVAL_S = 1.0


@click.command("status")
@click.option("--watch", is_flag=True, help="Refresh every second until Ctrl-C; with --json, one object a line.")
@options.as_json
@options.socket
def command(watch: bool, as_json: bool, socket_path: Path) -> None:
    """Show the board, its clocks and every hold."""
    if not watch:
        (print_json if as_json else _print_status)(call(socket_path, "status"))
        return
    with contextlib.suppress(KeyboardInterrupt):
        _show_again(call(socket_path, "status"), as_json)
        while True:
            time.sleep(_WATCH_INTERVAL_S)
            try:
                _show_again(call(socket_path, "status"), as_json)
            except NoDaemonError as error:  # it may be restarting
                click.clear()
                click.echo(error, err=True)


def _show_again(status: dict[str, Any], as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(status))
    else:
        click.clear()
        _print_status(status)


def _print_status(status: dict[str, Any]) -> None:
    details = [status["release"], status["power_mode"] and f"power mode {status['power_mode']}"]
    board = f"{status['board']}{' (simulated)' if status['simulated'] else ''}"
    owner = status["reason"] if status["pinned"] else "the board's own"
    fields = [
        ("Board", ", ".join(filter(None, [board, *details]))),
        ("Clocks", f"{Clocks.from_json(status['clocks'])} ({owner})"),
        *((name.capitalize(), str(rates)) for name, rates in _bounds(status) if any(rates)),
        ("Power", number(status["power_w"], "W") if status["power_source"] else "no sensor"),
        ("Temperature", number(status["temperature_c"], "C")),
    ]
    if status["throttled"]:
        fields.append(("Throttled", ", ".join(status["throttled"]).upper()))
    if status.get("assignment"):
        fields.append(("Fleet", _assigned(status["assignment"])))
    fields.append(("Holds", str(len(status["holds"]) or "none")))
    print_fields([*fields, *(("Note", note) for note in status["notes"])])
    for hold in status["holds"]:
        _print_hold(hold)


def _assigned(part: dict[str, Any]) -> str:
    task = f"{part['model']} within {part['deadline_ms']:g} ms"
    if not part["offload"]:
        return f"{part['device']} runs {task} locally"
    link = f"{number(part['bandwidth_mhz'], 'MHz')} at {number(part['tx_power_w'], 'W')}"
    return f"{part['device']} offloads {task}, over {link}"


def _bounds(status: dict[str, Any]) -> list[tuple[str, Clocks]]:
    return [(end, Clocks.from_json(status.get(end, {}))) for end in ("floors", "caps")]


def _measured(hold: dict[str, Any]) -> str:
    figures = (("fps", "frames a second"), ("energy_mj_measured", "mJ a frame for the whole board"))
    return ", ".join(number(hold[key], unit) for key, unit in figures if hold.get(key))


def _print_hold(hold: dict[str, Any]) -> None:
    holder = "persistent" if hold["persist"] else f"process {hold['pid']}"
    click.secho(f"\nHold {hold['id']}: {hold['model']} ({hold['state']}; user {hold['uid']}, {holder})", bold=True)
    period = f", a frame every {hold['period_ms']:g} ms" if hold["period_ms"] else ""
    missed = "" if hold["feasible"] else ": not in effect" if not_in_effect(hold) else ": CANNOT be met"
    spread = f"p50 {number(hold['p50_ms'], 'ms')}, p99 {number(hold['p99_ms'], 'ms')}"
    unusual = "".join(f", {hold[kind]} {kind}" for kind in ("abandoned", "oversized") if hold.get(kind))
    counts = f"{hold['misses']} of {hold['reports']} missed{unusual}"
    energy = number(hold["energy_mj"], "mJ a frame" if period else "mJ an inference")
    fields = [
        ("Deadline", f"{hold['deadline_ms']:g} ms at p{hold['percentile']:g}{period}{missed}"),
        ("Reported", f"{spread}; {counts}" if hold["reports"] else "nothing"),
        ("Measured", _measured(hold)),
        ("Predicted", f"{number(hold['latency_ms'], 'ms')}, {number(hold['power_w'], 'W')}, {energy}"),
        ("Clocks", f"{Clocks.from_json(hold['clocks'])} (policy {hold['policy']})"),
        ("Lemma 1", str(Clocks.from_json(hold["lemma1"])) if hold["lemma1"] else ""),
        ("Reason", hold["reason"]),
        ("Profile", describe_origin(hold)),
        ("Advice", hold["advice"]),
    ]
    print_fields((f"  {label}", value) for label, value in fields if value)
