"""`governor calibrate` against a real daemon on the simulated TX1."""

import contextlib
import json
import os
import pty
import signal
import subprocess
import sys
import time

import psutil
import pytest

from governor.base import connection
from governor.calibrate import exercise, measure
from governor.client import Governor
from governor.importers.sweep_table import read_sweep
from governor.store.profiles import read_profile
from tests.calibrate.onnx_model import build_onnx_model
from tests.processes import GOVERNOR, wait_until

# Its inferences are the simulated board's, so they follow the clocks.
APPLICATION = """
from governor.base import connection
from governor.base import places
from governor.client import Governor
board = connection.Connection(places.socket_path())
with Governor().hold("my-net", deadline_ms=300, learn=True) as hold:
    print(flush=True)
    while True:
        hold.report(board.call("sim.infer", model="vgg19")[0][1])
"""


@pytest.fixture
def daemon(start_daemon):
    return start_daemon("--sim", "tx1", "--sim-speed", "1000")


@pytest.fixture
def settings(daemon, socket_path):
    """Returns whether the board is as it was at the start."""
    before = connection.call(socket_path, "sim.settings")
    return lambda: connection.call(socket_path, "sim.settings") == before


@pytest.fixture
def short_points(monkeypatch):
    """Real programs take real time."""
    monkeypatch.setattr(measure, "work_time_s", lambda *_: 0.0)
    monkeypatch.setattr(measure, "_MOST_RESTING_S", 0.0)
    monkeypatch.setattr(exercise, "_WARM_UP_S", 0.0)


@pytest.fixture
def under_way(spawn, state_dir):
    """Starts a calibration that would take hours, and returns once it has kept two points."""

    def start(*args):
        argv = (*GOVERNOR, "calibrate", "--model", "vgg19", "--full", *args)
        process = spawn(*argv, stderr=subprocess.PIPE, text=True)
        wait_until(lambda: process.poll() is not None or kept_points(state_dir) >= 2)
        return process

    return start


def kept_points(state_dir):
    return sum(path.read_text().count("\n") - 1 for path in state_dir.glob("sweeps/tx1/*.jsonl"))


def test_the_simulated_model_is_measured_stored_and_saved_as_csv(governor, settings, state_dir, tmp_path, monkeypatch):
    monkeypatch.setattr("governor.cli.render.output._PROGRESS_LINE_EVERY_S", 0)
    result = governor("calibrate", "--model", "resnet152", "--json", "--save-sweep", tmp_path / "sweep.csv")
    assert result.exit_code == 0, result.stderr
    assert "Calibrating resnet152: 1 of " in result.stderr
    report = json.loads(result.stdout)
    profile = read_profile(state_dir / "profiles/tx1/resnet152.json")
    assert report["path"] == str(state_dir / "profiles/tx1/resnet152.json")
    assert (report["sweep"]["measured"], report["sweep"]["resumed"]) == (len(profile.points), 0)
    assert profile.paper.sigma == pytest.approx(2.097, rel=0.05)
    saved = {point.clocks: point for point in read_sweep(tmp_path / "sweep.csv")}
    for point in profile.points:
        assert saved[point.clocks].latencies_ms == point.latencies_ms
        assert saved[point.clocks].idle_power_w == pytest.approx(point.idle_power_w, rel=1e-5)
    assert settings()
    assert kept_points(state_dir) == 0


def test_an_application_that_is_running_the_model_is_measured(governor, daemon, spawn, state_dir):
    spawn(sys.executable, "-c", APPLICATION, stdout=subprocess.PIPE).stdout.readline()
    result = governor("calibrate", "--model", "my-net")
    assert result.exit_code == 0, result.stderr
    assert "--keep-deadline" in result.stderr
    profile = read_profile(state_dir / "profiles/tx1/my-net.json")
    assert (profile.setup.runtime, profile.setup.origin) == ("live application", "measured")
    assert profile.paper.latency_s(1.6, 0.9984) == pytest.approx(0.159, rel=0.1)


@pytest.mark.usefixtures("short_points")
def test_a_real_onnx_model_is_calibrated_as_a_cpu_model(governor, settings, state_dir, tmp_path):
    path = build_onnx_model(tmp_path / "net.onnx")
    result = governor("calibrate", "--model", "net", "--onnx", path, "--compute", "cpu", "--keep-disturbed")
    assert result.exit_code == 0, result.stderr
    assert "do not slow a real model" in result.stderr
    setup = read_profile(state_dir / "profiles/tx1/net.json").setup
    assert (setup.compute, setup.runtime[:12]) == ("cpu", "ONNX Runtime")
    assert settings()


@pytest.fixture
def at_terminal(daemon, spawn, tmp_path):
    """Starts a calibration beside another hold, on a terminal. Returns it, the keyboard, and a reader of the screen."""
    keyboard, terminal = pty.openpty()
    os.set_blocking(keyboard, False)
    screen = bytearray()

    def read():
        with contextlib.suppress(BlockingIOError):
            screen.extend(os.read(keyboard, 65536))
        return screen.decode(errors="replace")

    def start(*args):
        argv = (*GOVERNOR, "calibrate", "--model", "vgg19", *args)
        return spawn(*argv, stdin=terminal, stderr=terminal, stdout=subprocess.DEVNULL), keyboard, read

    with Governor(strict=True, timeout_s=60).hold("resnet152", 400):
        yield start
    os.close(keyboard)
    os.close(terminal)


@pytest.mark.parametrize(("answer", "status"), [(b"\n", 1), (b"\x04", 1), (b"y\n", 0)])
def test_beside_another_hold_a_terminal_is_asked_first(at_terminal, socket_path, state_dir, answer, status):
    process, keyboard, screen = at_terminal()
    wait_until(lambda: "Calibrate anyway?" in screen())
    assert "resnet152" in screen()
    connection.call(socket_path, "rig.open", model="other")  # refused if the calibration had the board already
    os.write(keyboard, answer)
    wait_until(lambda: screen() and process.poll() is not None)
    assert (process.returncode, (state_dir / "profiles/tx1/vgg19.json").exists()) == (status, status == 0)


def test_yes_or_the_lack_of_a_terminal_only_warns(at_terminal, governor):
    process, _, screen = at_terminal("--yes")
    wait_until(lambda: screen() and process.poll() is not None)
    assert (process.returncode, "are overridden" in screen(), "anyway?" in screen()) == (0, True, False)
    result = governor("calibrate", "--model", "vgg19")
    assert (result.exit_code, "resnet152 are overridden" in result.stderr) == (0, True)


def test_ctrl_c_restores_the_clocks_and_resume_continues(governor, settings, under_way, state_dir):
    process = under_way()
    process.send_signal(signal.SIGINT)
    assert "--resume" in process.communicate()[1]
    assert process.returncode == 130
    assert settings()
    kept = kept_points(state_dir)
    refused = governor("calibrate", "--model", "vgg19", "--resume", "--compute", "cpu")
    assert (refused.exit_code, kept_points(state_dir)) == (2, kept)
    resumed = governor("calibrate", "--model", "vgg19", "--resume", "--json")
    assert json.loads(resumed.stdout)["sweep"]["resumed"] == kept


def test_a_killed_calibration_leaves_the_clocks_restored(settings, under_way):
    under_way().kill()
    wait_until(settings)


def test_a_workload_that_dies_in_the_middle_of_a_point_discards_it_and_restores_the_clocks(
    governor, settings, state_dir, tmp_path, short_points, monkeypatch
):
    attempt, pids = measure.Measurer._attempt, tmp_path / "pid"

    def kill_during_the_third(self, clocks):
        if kept_points(state_dir) == 2:
            psutil.Process(int(pids.read_text())).kill()
        return attempt(self, clocks)

    monkeypatch.setattr(measure.Measurer, "_attempt", kill_during_the_third)
    program = f"echo $$ > {pids}; while sleep 0.01; do echo 10 ms; done"
    result = governor("calibrate", "--model", "net", "--keep-disturbed", "--", "sh", "-c", program)
    assert result.exit_code == 1
    assert "sh was killed by signal 9" in result.stderr
    assert kept_points(state_dir) == 2
    assert settings()
    assert not (state_dir / "profiles/tx1/net.json").exists()


def test_a_dead_daemon_ends_the_calibration_with_its_points_kept(daemon, under_way, state_dir):
    process = under_way()
    daemon.kill()
    message = process.communicate()[1]
    assert process.returncode == 1
    assert "--resume" in message
    assert "Traceback" not in message
    assert kept_points(state_dir) >= 2


@pytest.fixture
def sensorless_daemon(start_daemon, tmp_path):
    (tmp_path / "governor.toml").write_text('power_source = "none"')
    start_daemon("--sim", "nano", "--sim-speed", "1000", "--config", tmp_path / "governor.toml")


@pytest.mark.usefixtures("sensorless_daemon")
def test_a_board_with_no_power_monitor_says_so_and_can_take_a_meters_log(governor, state_dir, tmp_path):
    result = governor("calibrate", "--model", "vgg19")
    assert result.exit_code == 0, result.stderr
    assert "no power sensor" in result.stderr
    assert {point.power_w for point in read_profile(state_dir / "profiles/nano/vgg19.json").points} == {None}

    log = tmp_path / "meter.csv"
    result = governor("calibrate", "--model", "vgg19", "--power-log", log)
    assert (result.exit_code, "--resume" in result.stderr) == (2, True)
    log.write_text("time_s,power_w\n" + "".join(f"{time.time() + at_s},3.5\n" for at_s in range(-400, 10)))
    result = governor("calibrate", "--model", "vgg19", "--power-log", log, "--resume", "--json")
    assert json.loads(result.stdout)["sweep"]["measured"] == 0
    assert {point.power_w for point in read_profile(state_dir / "profiles/nano/vgg19.json").points} == {3.5}


def test_mistakes_that_only_the_daemon_can_tell_leave_the_board_alone(governor, settings):
    for args, message in [
        (["--model", "yolo"], "--onnx FILE"),
        (["--model", "vgg19", "--keep-deadline"], "Start the application first"),
        (["--model", "net", "--", "no-such-program"], "Cannot run"),
    ]:
        result = governor("calibrate", *args)
        assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert settings()


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--onnx", "missing.onnx"], "does not exist"),
        (["--onnx", __file__, "--", "true"], "More than one workload"),
        (["--time-whole"], "apply to a program"),
        (["--engine", __file__, "--python", "python3"], "--python applies only"),
        (["--input-shape", "1x0x3"], "not a shape"),
        (["--latency-pattern", "took", "--", "true"], "no group"),
        (["--latency-pattern", "(", "--", "true"], "not a regular expression"),
        (["--save-sweep", "/no/such/folder/sweep.csv"], "Cannot write"),
        (["--power-offset", "3"], "--power-log"),
    ],
)
def test_wrong_options_are_refused_before_anything_runs(governor, args, message):
    result = governor("calibrate", "--model", "net", *args)
    assert result.exit_code == 2
    assert message in result.stderr


def test_with_no_daemon_the_message_says_how_to_start_one(governor):
    result = governor("calibrate", "--model", "resnet152")
    assert result.exit_code == 1
    assert "daemon" in result.stderr


@pytest.mark.slow
def test_a_profile_that_looks_wrong_waits_whole_for_force(governor, daemon, state_dir, monkeypatch):
    monkeypatch.setattr("governor.calibrate.calibration.faults", lambda profile: ["It is upside down."])
    monkeypatch.setattr(measure, "resting_gpu_percent", lambda *_: 30)
    stored = state_dir / "profiles/tx1/resnet152.json"
    result = governor("calibrate", "--model", "resnet152")
    assert (result.exit_code, stored.exists()) == (1, False)
    assert "It is upside down." in result.stderr
    points = kept_points(state_dir)
    report = json.loads(governor("calibrate", "--model", "resnet152", "--resume", "--force", "--json").stdout)
    assert (report["sweep"]["measured"], report["sweep"]["resumed"], stored.exists()) == (0, points, True)
    assert "It is upside down." in report["warnings"]
    assert report["background"] == {"cpu_cores": 0, "gpu_percent": 30}
    assert "30% of the GPU" in governor("show", "--model", "resnet152").stdout
