"""Starting, reloading and stopping, with the board's files in view."""

import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.processes import GOVERNOR, board_settings, stop, wait_until

APPLICATION = """
import sys
from governor.client import Governor
hold = Governor(strict=True, timeout_s=60).hold("resnet152", deadline_ms=320)
print("held", flush=True)
sys.stdin.read()
"""


@pytest.fixture
def config(tmp_path, monkeypatch):
    path = tmp_path / "governor.toml"
    path.touch()
    monkeypatch.setenv("GOVERNOR_CONFIG", str(path))
    return path


def failed_start(*args):
    result = subprocess.run([*GOVERNOR, "daemon", *map(str, args)], capture_output=True, text=True, timeout=60)
    assert result.stderr.startswith("Error: ")
    assert result.stderr.count("\n") == 1, result.stderr
    return result.returncode, result.stderr


def test_a_killed_client_leaves_the_files_at_their_first_values(root, start_daemon, spawn):
    found = board_settings(root)
    start_daemon()
    assert board_settings(root) == found
    client = spawn(sys.executable, "-c", APPLICATION, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert client.stdout.readline() == b"held\n"
    held = board_settings(root)
    assert (held["min_freq"], held["max_freq"], held["debug_client_cap"]) == (614400000, 614400000, 1065600000)
    assert (root / "sys/kernel/debug/tegra_bwmgr/emc_rate").read_text() == "1065600000\n"
    client.kill()
    wait_until(lambda: board_settings(root) == found)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGINT])
def test_stopping_restores(root, start_daemon, connect, socket_path, ending):
    found, daemon = board_settings(root), start_daemon()
    connect().hold(persist=True)
    assert board_settings(root) != found
    daemon.send_signal(ending)
    assert daemon.wait() == 0
    assert board_settings(root) == found
    assert not socket_path.exists()


def test_the_next_start_undoes_what_a_killed_daemon_left(root, start_daemon, connect):
    found, daemon = board_settings(root), start_daemon()
    connect().hold()
    daemon.kill()
    daemon.wait()
    assert board_settings(root) != found
    start_daemon()
    assert board_settings(root) == found


def test_restore_beside_a_live_daemon_goes_through_it(root, start_daemon, connect, governor):
    found = board_settings(root)
    start_daemon()
    wire = connect()
    wire.hold()
    assert governor("restore").exit_code == 0
    assert (board_settings(root), wire.holds()) == (found, [])


def test_no_clock_is_written_if_the_originals_cannot_be_saved(root, start_daemon, connect, state_dir):
    found = board_settings(root)
    start_daemon()
    state_dir.rename(state_dir.with_name("moved"))
    state_dir.touch()
    wire = connect()
    assert wire.refusal("set_deadline", model="resnet152", deadline_ms=320)["code"] == -32000
    assert (board_settings(root), wire.holds()) == (found, [])


def test_a_second_daemon_is_refused(wire, tmp_path):
    wire.hold()
    assert failed_start("--sim", "tx1", "--socket", tmp_path / "other.sock")[0] == 1
    assert "Another daemon" in failed_start("--sim", "tx1", "--state-dir", tmp_path / "other")[1]
    assert len(wire.holds()) == 1


def test_a_second_daemon_with_places_of_its_own_cannot_take_the_same_board(root, start_daemon, connect, tmp_path):
    start_daemon()
    connect().hold()
    held = board_settings(root)
    assert (
        "already has this board" in failed_start("--state-dir", tmp_path / "other", "--socket", tmp_path / "o.sock")[1]
    )
    assert board_settings(root) == held


def test_without_a_jetson_it_does_not_fall_back_to_simulation(socket_path):
    status, message = failed_start()
    assert status == 1
    assert "Jetson" in message
    assert not socket_path.exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("emc_floor_mhz = 100", "emc_floor_mhz: Input should be greater than or equal to 204"),
        ("emc_flor_mhz = 408", "emc_flor_mhz: unknown key"),
        ("percentile = nan", "percentile"),
        ("metrics_file = '/etc/passwd'", "metrics_file"),
        ("[control]\npower_budget_w = '5'", "control.power_budget_w"),
        ("= 3", "line 1"),
        ("version = 3", "Upgrade governor"),
    ],
)
def test_a_broken_config_is_one_message(config, text, cause):
    config.write_text(text)
    status, message = failed_start("--sim", "tx1")
    assert status == 2
    assert cause in message
    assert str(config) in message


def test_holds_saved_by_a_later_release_are_left_alone(state_dir):
    state_dir.mkdir()
    (state_dir / "holds.json").write_text('{"version": 3}')
    assert "Upgrade governor" in failed_start("--sim", "tx1")[1]
    assert (state_dir / "holds.json").exists()


def test_a_file_in_the_sockets_place_is_left_alone(socket_path):
    socket_path.write_text("mine")
    assert "not a socket" in failed_start("--sim", "tx1")[1]
    assert socket_path.read_text() == "mine"


def test_sighup_applies_a_good_config_and_survives_a_bad_one(config, daemon, wire):
    found = wire.call("sim.settings")
    assert wire.hold(5000, policy="lemma1")["clocks"]["emc_mhz"] == 408
    config.write_text("emc_floor_mhz = 800\npercentile = 95\n[control]\npower_budget_w = 9")
    daemon.send_signal(signal.SIGHUP)
    wait_until(lambda: wire.call("status")["clocks"]["emc_mhz"] == 800)
    config.write_text("emc_floor_mhz = 1")
    daemon.send_signal(signal.SIGHUP)
    wait_until(lambda: "the old one stays" in daemon.log())
    assert wire.holds()[0]["percentile"] == 95
    wire.call("release")
    assert wire.call("sim.settings") == found


def test_metrics_follow_the_holds_and_go_with_the_daemon(config, start_daemon, connect, tmp_path):
    path = tmp_path / "governor.prom"
    config.write_text(f"metrics_file = '{path}'\n[control]\ndrop_between_frames = false")
    daemon = start_daemon("--sim", "tx1")

    def samples():
        families = text_string_to_metric_families(path.read_text() if path.exists() else "")
        return {(one.name, one.labels.get("clock")): one for family in families for one in family.samples}

    assert wait_until(samples)["governor_holds", None].value == 0
    wire = connect()
    wire.hold(320)
    wire.report(330)
    misses = wait_until(lambda: (one := samples().get(("governor_hold_misses_total", None))) and one.value and one)
    assert (misses.value, misses.labels["model"]) == (1, "resnet152")
    assert samples()["governor_hold_deadline_seconds", None].value == 0.32
    assert samples()["governor_clock_hertz", "cpu"].value == 1.734e9
    assert not psutil.Process(daemon.pid).net_connections("inet")
    stop(daemon)
    assert not path.exists()


def test_readiness_and_watchdog_messages(start_daemon, socket_path, monkeypatch):
    pytest.importorskip("systemd.daemon", reason="systemd-python is not installed")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(socket_path.with_name("notify")))
        manager.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", manager.getsockname())
        monkeypatch.setenv("WATCHDOG_USEC", "1500000")
        start_daemon("--sim", "tx1")
        assert [manager.recv(200).split(b"\n")[0] for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]


def test_the_daemon_loads_neither_numpy_nor_scipy(daemon, wire):
    wire.hold()
    wire.call("status")
    libraries = {os.path.dirname(region.path) for region in psutil.Process(daemon.pid).memory_maps()}
    assert any("pydantic_core" in path for path in libraries)
    assert not [path for path in libraries if "numpy" in path or "scipy" in path]


def test_a_rig_sees_throttling_that_ends_before_it_reads(root, start_daemon, connect):
    def cpu_khz():
        return int((root / "sys/devices/system/cpu/cpufreq/policy0/scaling_cur_freq").read_text())

    start_daemon()
    rig = connect()
    rig.call("rig.open", model="vgg19")
    rig.call("rig.pin", clocks={"cpu_mhz": 1734})
    (root / "sim/temperature").write_text("99")
    wait_until(lambda: cpu_khz() < 1300000)
    (root / "sim/temperature").write_text("40")
    wait_until(lambda: cpu_khz() == 1734000)
    assert rig.call("rig.read")[3] == ["cpu"]


def test_a_reload_that_a_hold_cannot_follow_changes_nothing(config, daemon, wire):
    wire.hold(400, "mine", learn=True)
    config.write_text("emc_floor_mhz = 800\n[control]\npower_budget_w = 9")
    daemon.send_signal(signal.SIGHUP)
    wait_until(lambda: "the old one stays" in daemon.log())
    status = wire.call("status")
    assert ([hold["state"] for hold in status["holds"]], status["steps"]["emc_mhz"][0]) == (["learning"], 408)
