"""What Thor's many clock steps cost in time, as ratios to an AGX Orin, and what thinning them costs in energy.

Everything is simulated. Times are the least of a few rounds, and CPU time except for the daemon's reply.
"""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Callable, Iterator
from unittest import mock

import numpy as np
from bench_calibration import calibrate
from click.testing import CliRunner

from governor.base.connection import NoDaemonError, call
from governor.board.catalog import steps_for
from governor.cli.main import cli
from governor.cli.render.output import print_table
from governor.model import thinning
from governor.model.plan import Goal
from governor.model.planner import Planner
from governor.model.profile import Profile
from governor.store.profiles import ProfileStore

MODEL = "resnet152"
ROUNDS = 5
DEADLINES = 200
SCENARIO = "version = 1\nbandwidth_mhz = 20\nnoise_dbm = -100\n"
DEVICE = """[[devices]]
name = "camera-{index}"
board = "{board}"
model = "{model}"
deadline_ms = {deadline_ms}
input_bytes = 600000
distance_m = {distance_m}
tx_power_min_w = 0.1
tx_power_max_w = 1.0
"""


@contextlib.contextmanager
def keeping(count: int) -> Iterator[None]:
    """Thins to `count` rates, or with 0 not at all."""
    with mock.patch.object(thinning, *(("KEPT_RATES", count) if count else ("MOST_RATES", sys.maxsize))):
        yield


def least_s(action: Callable[[], object], rounds: int = ROUNDS) -> float:
    times_s = []
    for _ in range(rounds):
        began_s = time.process_time()
        action()
        times_s.append(time.process_time() - began_s)
    return min(times_s)


def run_command(*arguments: str) -> None:
    result = CliRunner().invoke(cli, arguments)
    assert result.exit_code == 0, result.output


def first_reply_s(board: str, home: Path) -> float:
    """Each round has a model of its own, so that no table is ready."""
    socket_path, store = home / "s", ProfileStore(home)
    times_s: list[float] = []
    places = "--socket", str(socket_path), "--state-dir", str(home), "--config", os.devnull
    argv = sys.executable, "-m", "governor", "daemon", "--sim", board, *places
    profile = store.load(MODEL, board)
    with subprocess.Popen(argv, stderr=subprocess.DEVNULL) as daemon:
        try:
            while len(times_s) < ROUNDS and daemon.poll() is None:
                model = f"net{len(times_s)}"
                store.save(profile.model_copy(update={"setup": profile.setup.model_copy(update={"model": model})}))
                began_s = time.perf_counter()
                try:
                    call(socket_path, "set_deadline", model=model, deadline_ms=400)
                    times_s.append(time.perf_counter() - began_s)
                except NoDaemonError:
                    time.sleep(0.1)
        finally:
            daemon.terminate()
    return min(times_s)


def times_s(board: str, with_daemon: bool = True) -> dict[str, float]:
    run = calibrate(board, MODEL, seed=0)
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        home = Path(name)
        ProfileStore(home).save(run.profile)
        devices = (
            DEVICE.format(index=index, board=board, model=MODEL, deadline_ms=280 + index, distance_m=100 + 15 * index)
            for index in range(12)
        )
        (home / "fleet.toml").write_text(SCENARIO + "".join(devices))
        show = "show", "--model", MODEL, "--board", board, "--state-dir", name, "--socket", f"{name}/s"
        return {
            "Planner and first plan": least_s(lambda: Planner(run.profile, steps_for(board)).plan(Goal(400))),
            "set_deadline, first reply": first_reply_s(board, home) if with_daemon else 0.0,
            "calibrate, board time": run.board_s,
            "calibrate, CPU time": least_s(lambda: calibrate(board, MODEL, seed=0), rounds=2),
            "show": least_s(lambda: run_command(*show)),
            "show --table": least_s(lambda: run_command(*show, "--table")),
            "fleet plan": least_s(lambda: run_command("fleet", "plan", f"{name}/fleet.toml", "--state-dir", name)),
        }


def energy_mj(planner: Planner, goal: Goal) -> float:
    return planner.choose(goal).energy_mj(goal.period_ms)


def energy_rows(profile: Profile) -> Iterator[list[str]]:
    """Predicted energy against that with every step, over deadlines from the tightest to twice it."""
    with keeping(0):
        whole = Planner(profile, steps_for("thor"))
    deadlines_ms = (whole.frontier(Goal(1)).rows[0].bound_ms * np.geomspace(1.01, 2, DEADLINES)).tolist()
    for count in (12, 16, thinning.KEPT_RATES, thinning.MOST_RATES):
        with keeping(count):
            few = Planner(profile, steps_for("thor"))
        row = [str(count), f"{len(list(few.steps)):,}"]
        for periodic in (False, True):
            goals = [Goal(deadline_ms, deadline_ms if periodic else None) for deadline_ms in deadlines_ms]
            lost = [energy_mj(few, goal) / energy_mj(whole, goal) - 1 for goal in goals]
            row += [f"{np.mean(lost):.2%}", f"{max(lost):.2%}"]
        yield row


def main() -> None:
    orin, thor = times_s("agx-orin"), times_s("thor")
    with keeping(0):
        unthinned = times_s("thor", with_daemon=False)
    rows = [
        [name, f"{orin_s:.3g} s", *(f"{each[name] / orin_s:.1f}x" if each[name] else "" for each in (thor, unthinned))]
        for name, orin_s in orin.items()
    ]
    print_table(("Simulated", "AGX Orin", "Thor", "Thor with every step"), rows)
    print("\nEnergy lost on the simulated Thor, for one inference and for a whole period:")
    header = "Rates kept", "Steps", "Mean", "Worst", "Mean, period", "Worst, period"
    print_table(header, list(energy_rows(calibrate("thor", MODEL, seed=0).profile)))


if __name__ == "__main__":
    main()
