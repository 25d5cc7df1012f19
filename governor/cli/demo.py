"""`governor demo`: the whole job on a simulated TX1, through a real daemon and its socket."""

from __future__ import annotations

import contextlib
import functools
import logging
import os
import signal
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING, Iterator

import click

from governor.base.connection import TIMEOUT_S, NoDaemonError, as_governor_errors, call
from governor.base.errors import GovernorError
from governor.base.own_python import module_command
from governor.cli.render.output import number, print_table
from governor.client import Governor, Hold
from governor.model.clocks import Clocks

if TYPE_CHECKING:
    from governor.bench.policy_rows import Run
    from governor.model.lag import Lag

_MODEL = "resnet152"
_SPEED = 200
_DEADLINES_MS = (200, 260, 280, 320, 1000)
_FRAMES = 40


@click.command("demo")
def command() -> None:
    """Run a program on a simulated TX1, then calibrate and govern it. Nothing on this machine is changed."""
    from governor.calibrate.calibration import CalibrationRequest, calibrate
    from governor.cli.render.calibration_progress import audience
    from governor.cli.render.profile_text import print_profile

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the daemon is stopped too
    click.echo("The board is a SIMULATED Jetson TX1, and every figure below is simulated.")
    _heading("1. governor run --fps 3 --compare -- ./your-program")
    with _simulated_daemon(speed=1) as socket_path:
        _run_a_program(socket_path)
    with _simulated_daemon(_SPEED) as socket_path, as_governor_errors():
        found = call(socket_path, "sim.settings")
        _heading(f"2. governor calibrate --model {_MODEL}")
        profile = calibrate(CalibrationRequest(socket_path, _MODEL), audience(_MODEL)).profile
        print_profile(profile)
        _heading(f"3. Setting deadlines over the socket, and measuring {_FRAMES} inferences at each")
        assert profile.setup.power_lag, "the simulated TX1 has a power sensor"
        held = _try_deadlines(socket_path, profile.setup.power_lag)
        _heading("4. Releasing the hold")
        _show_restored(found, held, call(socket_path, "sim.settings"))


def _heading(text: str) -> None:
    click.secho(f"\n{text}", bold=True)


@contextlib.contextmanager
def _simulated_daemon(speed: int) -> Iterator[Path]:
    # Not $TMPDIR, which can be too long for a socket's path.
    with tempfile.TemporaryDirectory(prefix="governor-demo-", dir="/tmp") as name:
        socket_path, log_path = Path(name, "governor.sock"), Path(name, "daemon.log")
        places = "--socket", str(socket_path), "--state-dir", name, "--config", os.devnull
        argv = *module_command("governor"), "daemon", "--sim", "tx1", "--sim-speed", str(speed), *places
        environment = {key: value for key, value in os.environ.items() if key != "NOTIFY_SOCKET"}
        with log_path.open("w") as log, subprocess.Popen(argv, stderr=log, env=environment, cwd=name) as daemon:
            try:
                while not _answers(socket_path):
                    if daemon.poll() is not None:
                        raise GovernorError("The demo's daemon did not start:", log_path.read_text().strip())
                    time.sleep(0.05)
                yield socket_path
            finally:
                daemon.terminate()


def _answers(socket_path: Path) -> bool:
    with contextlib.suppress(NoDaemonError):
        return bool(call(socket_path, "status"))
    return False


def _run_a_program(socket_path: Path) -> None:
    click.echo(
        "It runs in real time for about 15 s, from the ResNet152 profile that ships. With none, it would learn one."
    )
    goal = "--model", _MODEL, "--fps", "3", "--compare"
    argv = *module_command("governor"), "run", *goal, "--", *module_command("governor.sim.demo_program")
    environment = {**os.environ, "GOVERNOR_SOCKET": str(socket_path)}
    with subprocess.Popen(argv, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, env=environment) as run:
        try:
            for line in run.stderr or ():
                click.echo(line, nl=False)
        except BaseException:
            run.terminate()
            raise
    if run.returncode:
        raise GovernorError("The demo's program failed.", "This is a bug; please report it.")


def _try_deadlines(socket_path: Path, lag: Lag) -> dict[str, str]:
    """Print the comparison, and return the board's settings under the last hold."""
    from governor.bench.back_to_back import run_back_to_back
    from governor.calibrate.remote import RemoteRig

    logging.getLogger("governor").setLevel(logging.ERROR)  # the table says which deadline cannot be met
    daemon = Governor(str(socket_path), strict=True, timeout_s=TIMEOUT_S)
    with contextlib.closing(RemoteRig(socket_path, _MODEL)) as rig:
        measure = functools.partial(run_back_to_back, rig, _MODEL, _FRAMES, lag)
        stock = measure()
        top = rig.pin(rig.steps().top)
        rows = [["stock", *_cells(None, stock, stock), ""], ["top clocks", *_cells(top, measure(), stock), ""]]
        rig.pin(None)
        for deadline_ms in _DEADLINES_MS:
            with daemon.hold(_MODEL, deadline_ms) as hold:
                run, clocks = measure(), Clocks.from_json(call(socket_path, "status")["clocks"])
                rows.append([f"{deadline_ms} ms", *_cells(clocks, run, stock), _verdict(hold, run, deadline_ms)])
                held: dict[str, str] = call(socket_path, "sim.settings")
    header = "Deadline", "EMC MHz", "GPU MHz", "CPU MHz", "Mean ms", "Worst ms", "Energy mJ", "vs stock", "Late"
    print_table(header, rows)
    click.echo("Deadlines are kept at the 99th percentile. Past a point, slower clocks only cost more energy.")
    click.echo("These savings are SIMULATED, for one inference and without idle time, from a published model.")
    click.echo("Real boards save far less in public measurements (docs/evidence/savings.md). Measure yours.")
    return held


def _cells(clocks: Clocks | None, run: Run, stock: Run) -> list[str]:
    """`clocks` is None where they move."""
    assert run.energy_mj, "the simulated TX1 has a power sensor"
    assert stock.energy_mj
    rates = [f"{rate:g}" for rate in clocks] if clocks else ["-"] * len(Clocks._fields)
    figures = statistics.fmean(run.latencies_ms), max(run.latencies_ms), run.energy_mj
    return [*rates, *map(number, figures), "" if run is stock else f"{run.energy_mj / stock.energy_mj - 1:+.1%}"]


def _verdict(hold: Hold, run: Run, deadline_ms: float) -> str:
    if hold.plan and not hold.plan["feasible"]:
        return f"needs {hold.plan['fastest_ms']:.0f} ms"
    return f"{sum(latency_ms > deadline_ms for latency_ms in run.latencies_ms)} of {len(run.latencies_ms)}"


def _show_restored(found: dict[str, str], held: dict[str, str], now: dict[str, str]) -> None:
    changed = [path for path in found if found[path] != held[path] or found[path] != now[path]]
    rows = [
        ["/".join(path.split("/")[-2:]), *(values[path].strip() for values in (found, held, now))] for path in changed
    ]
    print_table(("Kernel file", "Found", "During the hold", "Now"), rows)
    if now != found:
        raise GovernorError("The simulated board was not restored.", "This is a bug; please report it.")
    click.echo(f"The board is restored: all {len(found)} settings are as they were found.")
