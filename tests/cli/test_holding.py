"""`set`, `release`, `status` and `run`."""

import contextlib
import json
import signal
import subprocess
import sys

import pytest

from governor.base.connection import call
from governor.calibrate.remote import RemoteRig
from tests.processes import GOVERNOR, stop, wait_until

GOAL = "--model", "resnet152", "--deadline", "320ms"


@pytest.fixture
def daemon(no_rests, start_daemon):
    return start_daemon("--sim", "tx1")


def test_set_status_release(daemon, governor):
    planned = json.loads(governor("plan", *GOAL, "--json").stdout)
    assert json.loads(governor("set", *GOAL, "--json").stdout)["clocks"] == planned["clocks"]
    status = governor("status").stdout
    for expected in ("tx1 (simulated)", "EMC 1065.6, GPU 614.4", "320 ms at p99", "EMC 874.6", "Reason", "published"):
        assert expected in status
    assert "Released resnet152" in governor("release").stdout
    assert json.loads(governor("status", "--json").stdout)["holds"] == []
    assert governor("release").exit_code == 0


def test_set_holds_the_fastest_step_for_an_impossible_deadline(daemon, governor, socket_path):
    assert governor("set", "--model", "resnet152", "--deadline", "10ms").exit_code == 3
    assert call(socket_path, "status")["clocks"]["gpu_mhz"] == 998.4
    assert "CANNOT be met" in governor("status").stdout


def test_a_hold_that_yields_to_a_calibration_is_not_called_impossible(daemon, governor, socket_path):
    with contextlib.closing(RemoteRig(socket_path, "vgg19")) as rig:
        rig.pin(rig.steps().top)
        assert governor("set", *GOAL).stderr.startswith("Not in effect: a calibration")
        assert "320 ms at p99: not in effect" in governor("status").stdout


@pytest.mark.parametrize(
    "command", [["status"], ["status", "--watch"], ["release"], ["set", *GOAL], ["run", *GOAL, "true"]]
)
def test_no_daemon(governor, command):
    result = governor(*command)
    assert result.exit_code == 1
    assert "systemctl start governor" in result.stderr


def test_run_starts_nothing_for_bad_input(daemon, governor, tmp_path, socket_path):
    unknown = governor(
        "run", "--model", "unheard-of", "--deadline", "1s", "--probe", "none", "--", "touch", tmp_path / "ran"
    )
    assert (unknown.exit_code, (tmp_path / "ran").exists()) == (2, False)
    assert "governor calibrate" in unknown.stderr
    assert governor("run", *GOAL, "--", "no-such-program").exit_code == 2
    assert call(socket_path, "status")["holds"] == []


def test_run_holds_while_the_program_runs_and_passes_on_its_status(daemon, socket_path):
    script = f"{' '.join(GOVERNOR)} status --json; exit 7"
    result = subprocess.run([*GOVERNOR, "run", *GOAL, "--", "sh", "-c", script], capture_output=True)
    assert (result.returncode, json.loads(result.stdout)["clocks"]["gpu_mhz"]) == (7, 614.4)
    assert call(socket_path, "status")["pinned"] is False


def test_run_outlives_the_daemon_and_forwards_signals(daemon, start_daemon, spawn, socket_path):
    runner = spawn(*GOVERNOR, "run", *GOAL, "--", "sh", "-c", "echo; exec sleep 600", stdout=subprocess.PIPE)
    runner.stdout.readline()
    stop(daemon)
    start_daemon("--sim", "tx1")
    wait_until(lambda: call(socket_path, "status")["holds"])
    runner.terminate()
    assert runner.wait() == 128 + signal.SIGTERM


def test_watch_prints_until_interrupted(daemon, spawn):
    watcher = spawn(*GOVERNOR, "status", "--watch", "--json", stdout=subprocess.PIPE)
    assert [json.loads(watcher.stdout.readline())["board"] for _ in range(2)] == ["tx1", "tx1"]
    watcher.send_signal(signal.SIGINT)
    assert watcher.wait() == 0


def test_status_imports_nothing_heavy(daemon):
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "governor", "status"], capture_output=True, text=True
    )
    packages = {line.split("|")[-1].strip().split(".")[0] for line in imports.stderr.splitlines()}
    assert (imports.returncode, "click" in packages) == (0, True)
    assert not packages & {"numpy", "scipy", "pydantic", "rich"}


def test_run_imports_nothing_heavy_before_it_starts_the_program():
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", "-c", "import governor.cli.run"], capture_output=True, text=True
    )
    packages = {line.split("|")[-1].strip().split(".")[0] for line in imports.stderr.splitlines()}
    assert "click" in packages
    assert not packages & {"numpy", "scipy", "pydantic", "rich"}


def test_a_silent_program_is_held_by_the_profile_of_its_own_name(daemon, tmp_path):
    program = tmp_path / "resnet152"
    program.write_text(f"#!/bin/sh\n{' '.join(GOVERNOR)} status --json\n")
    program.chmod(0o755)
    result = subprocess.run([*GOVERNOR, "run", "--deadline", "320ms", "--", program], capture_output=True)
    assert json.loads(result.stdout)["clocks"]["gpu_mhz"] == 614.4


def test_with_or_stock_the_program_starts_without_a_daemon():
    result = subprocess.run(
        [*GOVERNOR, "run", "--fps", "30", "--or-stock", "--", "sh", "-c", "exit 7"], capture_output=True
    )
    assert (result.returncode, b"runs under stock" in result.stderr) == (7, True)
