"""`governor status`. It imports nothing heavy, so that it answers at once."""

from __future__ import annotations

import contextlib
import json
import textwrap
import time
from pathlib import Path
from typing import Any, Iterator

import click

from governor.base.connection import NoDaemonError, call
from governor.cli import options
from governor.cli.render import status_text as text
from governor.cli.render.output import number, print_fields, print_json
from governor.cli.render.plan_text import describe_origin
from governor.cli.render.status_screen import Screen
from governor.cli.render.terminal import Terminal
from governor.model.clocks import Clocks

_WATCH_INTERVAL_S = 1.0


@click.command("status")
@click.option("--watch", is_flag=True, help="Chart every second until Ctrl-C; with --json, one object a line.")
@options.as_json
@options.socket
def command(watch: bool, as_json: bool, socket_path: Path) -> None:
    """Show the board, its clocks and every hold."""
    if not watch:
        (print_json if as_json else _print_status)(call(socket_path, "status"))
        return
    with contextlib.suppress(KeyboardInterrupt):
        (_watch_json if as_json else _watch_screen)(_each_second(socket_path))


def _each_second(socket_path: Path) -> Iterator[dict[str, Any] | NoDaemonError]:
    """A daemon must be there at first. Later, one that is away may be restarting."""
    yield call(socket_path, "status")
    started_s = time.monotonic()
    while True:
        time.sleep(_WATCH_INTERVAL_S - (time.monotonic() - started_s) % _WATCH_INTERVAL_S)
        try:
            yield call(socket_path, "status")
        except NoDaemonError as error:
            yield error


def _watch_json(answers: Iterator[dict[str, Any] | NoDaemonError]) -> None:
    for answer in answers:
        if isinstance(answer, NoDaemonError):
            click.echo(answer, err=True)
        else:
            click.echo(json.dumps(answer))


def _watch_screen(answers: Iterator[dict[str, Any] | NoDaemonError]) -> None:
    with contextlib.closing(Terminal()) as terminal:
        screen = Screen(terminal.bars)
        for answer in answers:
            columns, rows = terminal.size()
            if isinstance(answer, NoDaemonError):
                screen.add_gap()
                terminal.draw(textwrap.wrap(f"Waiting for the daemon. {answer}", max(columns, 1)))
            else:
                screen.add(answer)
                terminal.draw(screen.lines(columns, rows))


def _print_status(status: dict[str, Any]) -> None:
    fields = [
        ("Board", text.board(status)),
        ("Clocks", f"{Clocks.from_json(status['clocks'])} ({text.clock_owner(status)})"),
        *((name.capitalize(), str(rates)) for name, rates in _bounds(status) if any(rates)),
        ("Power", number(status["power_w"], "W") if status["power_source"] else "no sensor"),
        ("Temperature", number(status["temperature_c"], "C")),
    ]
    if status["throttled"]:
        fields.append(("Throttled", ", ".join(status["throttled"]).upper()))
    if status.get("assignment"):
        fields.append(("Fleet", text.assigned(status["assignment"])))
    fields.append(("Holds", str(len(status["holds"]) or "none")))
    print_fields([*fields, *(("Note", note) for note in status["notes"])])
    for hold in status["holds"]:
        _print_hold(hold)


def _bounds(status: dict[str, Any]) -> list[tuple[str, Clocks]]:
    return [(end, Clocks.from_json(status.get(end, {}))) for end in ("floors", "caps")]


def _print_hold(hold: dict[str, Any]) -> None:
    holder = "persistent" if hold["persist"] else f"process {hold['pid']}"
    click.secho(f"\nHold {hold['id']}: {hold['model']} ({hold['state']}; user {hold['uid']}, {holder})", bold=True)
    energy = number(hold["energy_mj"], f"mJ a {text.unit(hold)}" if hold["period_ms"] else "mJ an inference")
    predicted = f"{number(hold['latency_ms'], 'ms')}, {number(hold['power_w'], 'W')}, {energy}"
    clocks = Clocks.from_json(hold["clocks"] or {})
    fields = [
        ("Goal" if hold["deadline_ms"] is None else "Deadline", text.goal(hold)),
        ("Reported", text.reported(hold)),
        ("Last second", hold.get("recent_ms") and f"{number(hold['recent_ms'], 'ms')} at the slowest"),
        ("Measured", text.measured(hold)),
        ("Saving", text.against_stock(hold)),
        ("Verdict", text.verdict(hold)),
        ("Predicted", hold["latency_ms"] and predicted),
        ("Clocks", f"{clocks} (policy {hold['policy']})" if any(clocks) else ""),
        ("Lemma 1", str(Clocks.from_json(hold["lemma1"])) if hold["lemma1"] else ""),
        ("Reason", hold["reason"]),
        ("Profile", describe_origin(hold)),
        ("Advice", hold["advice"]),
    ]
    print_fields((f"  {label}", value) for label, value in fields if value)
