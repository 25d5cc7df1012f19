"""What `doctor` finds on a board, and its self-test."""

import errno
import sys

import pytest

from governor.board.detect import detect
from governor.board.doctor.checkup import Checkup
from governor.board.doctor.rivals import find_rivals
from governor.board.doctor.self_test import run_self_test
from governor.sim.kernel.faults import Interrupted
from tests.board.fakes import KINDS, RELEASES
from tests.processes import wait_until


def findings(fake, daemon_runs=False):
    files = fake.sim.files
    return list(Checkup(files, fake.sim.time, detect(files)).findings(fake.state_dir, daemon_runs, 408, "auto"))


def troubles(fake, daemon_runs=False):
    writes = fake.faults.count
    found = findings(fake, daemon_runs)
    assert fake.faults.count == writes
    assert all(finding.remedy for finding in found if finding.status != "ok")
    return {finding.check: f"{finding.status}: {finding.detail}" for finding in found if finding.status != "ok"}


@pytest.mark.parametrize("variant", RELEASES)
def test_a_healthy_board_has_no_trouble_and_without_root_only_skips_checks(fake, variant):
    fake = fake(variant)
    fake.sim.infer("resnet152")
    assert troubles(fake) == {}
    fake.sim.files.as_root = False
    statuses = {check: text.partition(":")[0] for check, text in troubles(fake).items()}
    assert statuses.pop("emc", None) == (None if fake.sim.spec.emc_devfreq else "skipped")
    assert statuses.pop("power", None) == (None if fake.sim.spec.release >= 36 else "skipped")
    assert statuses == {"permissions": "warning"}


@pytest.mark.parametrize(
    ("quirk", "check", "said"),
    [
        ("no-debugfs", "emc", "memory clock cannot be set"),
        ("no-monitor", "power", "cannot be measured"),
        ("late-gpu", "gpu", "once the GPU has been used"),
        ("unknown-board", "board", "not listed"),
    ],
)
def test_each_missing_part_is_one_warning(fake, quirk, check, said):
    fake = fake(f"tx1 R32 {quirk}")
    fake.sim.time.sleep(0.1)
    found = troubles(fake)
    assert list(found) == [check]
    assert found[check].startswith("warning")
    assert said in found[check]


@pytest.mark.parametrize("variant", ["tx2 R32 locked-debugfs", "orin-nano R36 no-bpmp-debug"])
def test_root_is_not_told_to_use_sudo_or_to_mount_a_debugfs_that_is_there(fake, caplog, variant):
    fake = fake(variant)
    fake.sim.infer("resnet152")
    (trouble,) = (finding for finding in findings(fake) if finding.status != "ok")
    assert (trouble.check, trouble.status, "secure boot" in trouble.remedy) == ("emc", "warning", True)
    assert fake.board.pin(fake.middle())[1:] == fake.busy_clocks()[1:]
    assert "sudo" not in f"{trouble} {fake.board.notes} {caplog.text}"


@pytest.mark.parametrize(("variant", "said"), [("tx1 R32", "800 MHz"), ("orin-nano R36", "govern_emc_with_camera")])
def test_a_camera_is_named_with_what_it_costs(fake, variant, said):
    fake = fake(f"{variant} csi-camera")
    assert [said in finding.detail for finding in findings(fake) if finding.check == "camera"] == [True]


def test_over_current_is_a_warning_and_a_passing_cpu_floor_is_none(fake):
    orin, nano = fake("orin-nano"), fake("nano R32 usb-camera")
    orin.events.over_current(3)
    nano.events.nvpmodel("5W")
    for each in (orin, nano):
        each.sim.infer("resnet152")
    assert "3 times" in troubles(orin)["over-current"]
    assert troubles(nano) == {}


def test_heat_hardware_throttling_and_broken_files_are_found(fake):
    fake = fake()
    fake.board.pin(fake.board.steps().top)
    fake.events.set_temperature(95)
    fake.events.throttle_cpu_in_hardware(649)
    fake.events.put("/sys/class/devfreq/57000000.gpu/max_freq", errno.EIO)
    fake.sim.time.sleep(0.1)
    found = troubles(fake, daemon_runs=True)
    assert set(found) == {"thermal", "cpu0", "gpu"}
    assert "2.0 °C below throttling" in found["thermal"]
    assert "throttles it to 649 MHz" in found["cpu0"]
    assert found["gpu"].startswith("failed: Cannot read")


def test_our_pins_are_trouble_only_with_no_daemon_and_others_pins_are_named(fake):
    fake = fake()
    fake.board.pin(fake.middle())
    fake.sim.time.sleep(0.1)
    assert troubles(fake, daemon_runs=True) == {}
    assert list(troubles(fake)) == ["saved state"]
    fake.board.restore()
    fake.events.jetson_clocks()
    assert list(troubles(fake)) == ["emc-override", "gpu", "cpu0"]


@pytest.mark.parametrize(
    ("line", "rival"),
    [
        ("ExecStart=/usr/bin/jetson_clocks", True),
        ("(sleep 60; /home/nvidia/jetson_clocks.sh) &", True),
        ("# /usr/bin/jetson_clocks", False),
        ("jetson_clocks --show > /tmp/clocks", False),
    ],
)
def test_jetson_clocks_at_boot_is_a_rival(fake, line, rival):
    fake = fake()
    fake.events.put("/etc/rc.local", f"#!/bin/sh\n{line}\n")
    assert any("rc.local" in finding.detail for finding in find_rivals(fake.sim.files)) == rival


def test_a_running_rival_is_found_behind_its_interpreter(fake, spawn, tmp_path):
    (tmp_path / "auto-cpufreq").write_text("import time; time.sleep(600)")
    spawn(sys.executable, "-s", tmp_path / "auto-cpufreq")
    files = fake().sim.files
    wait_until(lambda: any("auto-cpufreq is running" in finding.detail for finding in find_rivals(files)))


@pytest.mark.parametrize("variant", KINDS)
def test_the_self_test_tries_and_times_every_safe_step_and_restores(fake, variant):
    fake = fake(variant)
    before, steps = fake.sim.settings(), fake.board.steps()
    trials = run_self_test(fake.board, fake.sim.time)
    assert [trial.read_mhz for trial in trials if trial.held] == [rate for rates in steps.axes for rate in rates]
    assert all(10 < trial.switch_ms < 30 for trial in trials if trial.clock == "emc")
    assert all("idle" in trial.note for trial in trials if trial.clock == "gpu")
    assert fake.sim.settings() == before


def test_the_self_test_reports_steps_that_fail_and_goes_on(fake):
    fake = fake("agx-orin R36 emc-firmware-limit")
    before = fake.sim.settings()
    fake.faults.break_file("gpu/min_freq", errno.EIO)
    failed = [trial for trial in run_self_test(fake.board, fake.sim.time) if not trial.held]
    assert failed[0][:3] == ("emc", 3199, 2133)
    assert {(trial.clock, "Input/output error" in trial.note) for trial in failed[1:]} == {("gpu", True)}
    assert fake.sim.settings() == before


def test_an_interrupted_self_test_restores(fake):
    fake = fake()
    before = fake.sim.settings()
    fake.faults.interrupt(20)
    with pytest.raises(Interrupted):
        run_self_test(fake.board, fake.sim.time)
    assert fake.sim.settings() == before
