"""Frames with a start, an end and a size, over the socket."""

import json
import signal
import subprocess
import sys
import time

import pytest

from tests.processes import board_settings, wait_until


def test_a_frames_times_size_and_abandonment_show_in_status(wire):
    wire.hold(320, in_flight=2)
    start_s = time.monotonic() - 10
    for index, extra in enumerate([{}, {"work": 0.5}, {"abandoned": True}, {}, {}]):
        wire.call("begin", at_s=start_s + index / 2)
        wire.call("report", latency_ms=200, end_s=start_s + index / 2 + 0.2, **extra)
    (hold,) = wire.holds()
    assert [hold[key] for key in ("reports", "misses", "abandoned", "in_flight")] == [5, 1, 1, 2]
    assert hold["fps"] == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("at_s", [-1e300, 0.0, 1e300, 1.8e9])
def test_a_time_from_another_clock_is_left_out_and_the_frame_counted(wire, at_s):
    wire.hold(320)
    wire.call("begin", at_s=at_s)
    wire.call("report", latency_ms=400, end_s=at_s)
    assert wire.holds()[0]["misses"] == 1


@pytest.mark.parametrize(("method", "params"), [("begin", {"work": 0}), ("report", {"latency_ms": 1, "work": "2"})])
def test_a_senseless_size_is_refused(wire, method, params):
    wire.hold(320)
    assert "work" in wire.refusal(method, **params)["message"]


def test_only_the_holds_own_user_can_join_it(wire, connect):
    key = connect(uid=1001).hold(320)["key"]
    assert connect(uid=1002).refusal("join", key=key)["code"] == wire.refusal("join", key="0")["code"] == -32003
    worker = connect(uid=1001)
    assert worker.call("join", key=key)["key"] == key
    worker.call("report", latency_ms=280)
    assert worker.call("release") == {"released": [], "remaining": 1}
    assert wire.holds()[0]["reports"] == 1


def test_an_idle_child_does_not_keep_a_dead_parents_hold_whatever_the_client(wire, spawn, socket_path):
    request = {"jsonrpc": "2.0", "id": 1, "method": "set_deadline", "params": ["resnet152", 320]}
    program = (
        f"import os, socket; s = socket.socket(socket.AF_UNIX); s.connect({str(socket_path)!r})\n"
        f"s.sendall({json.dumps(request).encode()!r} + b'\\n'); s.recv(65536)\n"
        "if not os.fork(): os.read(0, 1)\n"
        "print(flush=True)"
    )
    parent = spawn(sys.executable, "-c", program, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert parent.stdout.readline() == b"\n"
    wait_until(lambda: wire.holds() == [])


def test_a_holder_is_told_of_a_calibration_and_its_misses_are_counted(wire, connect):
    wire.hold(320)
    rig = connect()
    rig.call("rig.open", model="vgg19")
    rig.call("rig.pin", clocks={"emc_mhz": 408, "gpu_mhz": 153.6, "cpu_mhz": 408})
    wire.call("report", latency_ms=900)
    (hold,) = wire.holds()
    assert (hold["state"], hold["misses"], hold["feasible"]) == ("yielding", 1, False)
    rig.call("rig.close")
    assert wire.holds()[0]["state"] == "active"
    during, after = (news["params"] for news in wire.notifications)
    assert (during["feasible"], after["feasible"]) == (False, True)
    assert "calibration or benchmark of vgg19" in during["notes"][-1]


def test_plan_keeps_to_the_running_daemons_power_budget(start_daemon, connect, governor, tmp_path):
    config = tmp_path / "budget.toml"
    config.write_text("[control]\npower_budget_w = 2.8")
    start_daemon("--sim", "tx1", "--config", config)
    result = governor("plan", "--model", "resnet152", "--deadline", "240ms", "--json")
    plan, held = json.loads(result.stdout), connect().hold(240)
    assert (result.exit_code, plan["clocks"], plan["notes"]) == (3, held["clocks"], held["notes"])
    assert plan["power_w"] <= 2.8


def test_the_config_can_keep_the_cpu_untouched(mounted_fake, start_daemon, connect, tmp_path):
    root, config = mounted_fake("tx1"), tmp_path / "cpu.toml"
    config.write_text("version = 1\ngovern_cpu = false")
    start_daemon("--sysfs-root", root, "--config", config)
    assert connect().hold(320)["clocks"]["cpu_mhz"] is None
    written = (root / "sim/writes").read_text()
    assert "min_freq" in written
    assert "scaling_" not in written


def test_other_cpu_work_on_a_mounted_board_lifts_the_cap_and_leaves_the_floor(mounted_fake, start_daemon, connect):
    root = mounted_fake("tx1")
    start_daemon("--sysfs-root", root)
    wire = connect()
    wire.hold(320)

    def emc_is_uncapped():
        wire.hold(320)
        (root / "sim/cpu/200").read_text()
        return board_settings(root)["debug_client_cap"] == 1600000000

    wait_until(emc_is_uncapped)
    wire.hold(320)
    assert board_settings(root)["debug_client_floor"] == 1065600000


def test_a_frame_that_failed_at_once_is_abandoned_and_no_miss(wire):
    wire.hold(320)
    wire.call("report", latency_ms=1, abandoned=True)
    assert [wire.holds()[0][key] for key in ("reports", "abandoned", "misses", "p50_ms")] == [1, 1, 0, None]


def test_a_reload_keeps_what_the_frames_have_shown(start_daemon, connect, tmp_path):
    config = tmp_path / "reloaded.toml"
    config.write_text("")
    daemon, wire = start_daemon("--sim", "tx1", "--config", config), connect()
    wire.hold(320)
    wire.call("report", latency_ms=400)
    config.write_text("[control]\npower_budget_w = 2.8")
    daemon.send_signal(signal.SIGHUP)
    wait_until(lambda: "Reloaded" in daemon.log())
    (hold,) = wire.holds()
    assert hold["misses"] == 1
    assert hold["power_w"] <= 2.8
