import json
import signal

import pytest

from governor.board.doctor.capture import read_capture
from governor.board.kernel_files import RealFiles
from governor.sim.mount import remote
from governor.store.profiles import ProfileStore
from tests.processes import GOVERNOR, stop, wait_until


def checks(result, name):
    return [check for check in json.loads(result.stdout)["checks"] if check["check"] == name]


def test_with_no_jetson_and_a_broken_config_both_are_named_with_remedies(governor, tmp_path):
    (tmp_path / "governor.toml").write_text("emc_floor_mhz = 68")
    result = governor("doctor", "--config", tmp_path / "governor.toml")
    assert result.exit_code == 1
    failures = [line for line in result.stdout.splitlines() if line.startswith("failed")]
    assert ["No Jetson found" in failures[0], "emc_floor_mhz" in failures[1]] == [True, True]
    assert "-> Run this on the board" in result.stdout


def test_an_orins_profile_from_before_the_sensors_lag_was_measured_is_stale(governor, mounted_fake, state_dir):
    store = ProfileStore(state_dir)
    profile = store.load("resnet152", "tx1")
    setup = profile.setup.model_copy(update={"board": "orin-nano", "origin": "measured", "power_source": "jtop"})
    store.save(profile.model_copy(update={"setup": setup}))
    (check,) = checks(governor("doctor", "--json", "--sysfs-root", mounted_fake("orin-nano")), "profiles")
    assert "power sensor's lag" in check["detail"]
    assert check["remedy"] == "Run `governor calibrate --model resnet152` again."


def test_a_profile_that_left_a_clock_to_stock_is_named_unless_the_config_asks_for_that(
    governor, root, state_dir, tmp_path
):
    store = ProfileStore(state_dir)
    profile = store.load("resnet152", "tx1")
    store.save(profile.model_copy(update={"setup": profile.setup.model_copy(update={"origin": "learned"})}))
    doctor = "doctor", "--json", "--sysfs-root", root
    (check,) = checks(governor(*doctor), "profiles")
    assert "CPU clock was left to stock" in check["detail"]
    assert "governor calibrate --model resnet152" in check["remedy"]
    (tmp_path / "governor.toml").write_text("govern_cpu = false")
    (check,) = checks(governor(*doctor, "--config", tmp_path / "governor.toml"), "profiles")
    assert check["detail"] == "resnet152 for tx1, learned."


def test_stale_and_broken_profiles_are_named_and_nothing_is_written(governor, root, state_dir):
    store = ProfileStore(state_dir)
    published = store.load("resnet152", "tx1")
    for model, release, mode in [("fresh", "R32.7.6", "MAXN"), ("old", "R28.2.0", "MAXN"), ("slow", "R32.7.6", "5W")]:
        setup = published.setup.model_copy(update={"model": model, "release": release, "power_mode": mode})
        store.save(published.model_copy(update={"setup": setup}))
    (state_dir / "profiles/tx1/torn.json").write_text("{")
    result = governor("doctor", "--json")
    fresh, old, slow, torn = checks(result, "profiles")
    assert [check["status"] for check in (fresh, old, slow, torn)] == ["ok", "warning", "warning", "failed"]
    assert ["R28.2.0" in old["detail"], "5W" in slow["detail"], "torn.json" in torn["detail"]] == [True] * 3
    assert old["remedy"] == "Run `governor calibrate --model old` again."
    assert (result.exit_code, (root / "sim/writes").read_text()) == (1, "")


def test_a_live_daemon_is_reported_and_the_self_test_will_not_run_beside_it(governor, root, start_daemon):
    assert checks(governor("doctor", "--json"), "daemon")[0]["status"] == "warning"
    start_daemon()
    assert "governs a simulated tx1" in checks(governor("doctor", "--json"), "daemon")[0]["detail"]
    result = governor("doctor", "--self-test")
    assert (result.exit_code, (root / "sim/writes").read_text()) == (1, "")
    assert "systemctl stop" in result.stderr


def test_the_self_test_and_a_capture_in_one_run(governor, root, tmp_path):
    (root / "sim/nvpmodel").write_text("FEW 665.6 153.6 204")
    before = remote.settings(root)
    result = governor("doctor", "--self-test", "--capture", tmp_path / "board.json")
    assert (result.exit_code, remote.settings(root)) == (0, before)
    assert "6 of 6 steps held" in result.stdout
    assert read_capture(tmp_path / "board.json")["/sys/class/devfreq/57000000.gpu/max_freq"] == "153600000\n"
    report = json.loads(governor("doctor", "--self-test", "--json").stdout)
    assert (report["ok"], report["self_test"][0]["read_mhz"]) == (True, 408)


def test_a_self_test_whose_terminal_hangs_up_restores(root, spawn):
    before = remote.settings(root)
    (root / "sim/fault").write_text("3 stall")
    doctor = spawn(*GOVERNOR, "doctor", "--self-test")
    wait_until(lambda: (root / "sim/stalled").read_text() == "1\n")
    doctor.send_signal(signal.SIGHUP)
    (root / "sim/fault").write_text("clear")
    assert (doctor.wait(), remote.settings(root)) == (130, before)


def test_an_orin_with_a_zone_that_gives_eagain_and_a_read_only_debugfs(governor, mounted_fake, monkeypatch):
    monkeypatch.setattr(RealFiles, "is_writable", lambda self, path: "/debug/" not in path)
    root = mounted_fake("orin-nano")
    with pytest.raises(BlockingIOError):
        RealFiles(root).read("/sys/class/thermal/thermal_zone2/temp")
    result = governor("doctor", "--json", "--sysfs-root", root)
    statuses = [checks(result, name)[0]["status"] for name in ("permissions", "emc", "gpu", "thermal")]
    assert statuses == ["ok", "warning", "ok", "ok"]


def test_no_capture_is_written_where_there_is_no_board(governor, tmp_path):
    result = governor("doctor", "--capture", tmp_path / "board.json")
    assert (result.exit_code, (tmp_path / "board.json").exists()) == (1, False)
    assert "was not written" in result.stdout


def test_a_simulated_daemon_stands_in_for_the_board_and_is_called_so(governor, start_daemon, state_dir, tmp_path):
    store = ProfileStore(state_dir)
    profile = store.load("resnet152", "tx1")
    store.save(profile.model_copy(update={"setup": profile.setup.model_copy(update={"power_mode": "5W"})}))
    daemon = start_daemon("--sim", "tx1")
    result = governor("doctor", "--json")
    assert (result.exit_code, checks(result, "daemon")[0]["status"]) == (0, "ok")
    assert "tx1 is SIMULATED" in checks(result, "board")[0]["detail"]
    assert "stale" in checks(result, "profiles")[0]["detail"]
    elsewhere = governor("doctor", "--json", "--state-dir", tmp_path / "other")
    assert (elsewhere.exit_code, "--state-dir" in checks(elsewhere, "daemon")[0]["remedy"]) == (0, True)
    stop(daemon)
    assert governor("doctor").exit_code == 1


def test_a_simulated_daemon_beside_another_board_is_not_taken_for_its_own(governor, start_daemon, mounted_fake):
    start_daemon("--sim", "tx1")
    (check,) = checks(governor("doctor", "--json", "--sysfs-root", mounted_fake("nano")), "daemon")
    assert (check["status"], "does not govern this nano" in check["detail"]) == ("warning", True)
