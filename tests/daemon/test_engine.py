"""The control loop inside a real daemon: its timers, and what it observes of the board."""

import asyncio
import time

from governor.board.board import Board
from governor.daemon.engine import Engine
from governor.daemon.profile_cache import Profiles
from governor.daemon.scheduler import LoopScheduler
from governor.daemon.socket.requests import SetDeadline
from governor.sim.simulator import Simulator
from governor.store.config import Config
from tests.daemon.methods.test_holds import published
from tests.processes import board_settings, wait_until


def test_clocks_drop_after_a_frame_and_return_with_no_event(start_daemon, connect):
    start_daemon("--sim", "tx1")
    wire = connect()
    wire.hold(320, period_ms=700)
    first_s = time.monotonic()

    def dropped_after_a_frame():
        time.sleep(0.7 - (time.monotonic() - first_s) % 0.7)
        now_s = time.monotonic()
        wire.send({"jsonrpc": "2.0", "method": "report", "params": {"latency_ms": 286, "end_s": now_s}})
        time.sleep(0.1)
        return wire.call("status")["reason"] == "dropped between frames"

    wait_until(dropped_after_a_frame)
    wait_until(lambda: wire.call("status")["clocks"] == wire.holds()[0]["clocks"])


def test_a_new_power_mode_bounds_the_plan_and_outlasts_the_hold(no_rests, mounted_fake, start_daemon, connect):
    root = mounted_fake("tx1")
    start_daemon("--sysfs-root", root)
    wire = connect()
    assert wire.hold(240)["clocks"]["gpu_mhz"] == 998.4
    (root / "sim/nvpmodel").write_text("QUIET 1600 614.4 1224")
    wait_until(lambda: wire.holds()[0]["feasible"] is False and board_settings(root)["min_freq"] == 614400000)
    assert [news["method"] for news in wire.notifications] == ["plan_changed"]
    wire.call("release")
    settings = board_settings(root)
    assert (settings["min_freq"], settings["max_freq"], settings["scaling_max_freq"]) == (76800000, 614400000, 1224000)


def test_heat_takes_the_floors_and_leaves_the_caps(no_rests, mounted_fake, start_daemon, connect):
    root = mounted_fake("tx1")
    found = board_settings(root)
    start_daemon("--sysfs-root", root)
    wire = connect()
    wire.hold(320)
    held = board_settings(root)
    assert found["min_freq"] < held["min_freq"] == held["max_freq"] < found["max_freq"]
    (root / "sim/temperature").write_text("96")
    wait_until(lambda: wire.holds()[0]["state"] == "yielding" and board_settings(root)["min_freq"] == found["min_freq"])
    assert board_settings(root)["max_freq"] == held["max_freq"]


def test_a_rate_that_the_firmware_does_not_keep_is_planned_around_before_the_reply(
    no_rests, mounted_fake, start_daemon, connect
):
    daemon = start_daemon("--sysfs-root", mounted_fake("orin-nano", "--quirk", "emc-firmware-limit"))
    wire, profile = connect(), published()
    profile.update(highest=[3199, 1020, 0], setup={**profile["setup"], "board": "orin-nano"})
    wire.call("store_profile", profile=profile)
    assert wire.hold(1)["clocks"]["emc_mhz"] == wire.call("status")["clocks"]["emc_mhz"] == 2133
    assert daemon.log().count("that step is dropped") == 1


def test_a_failed_write_refuses_the_hold_and_leaves_the_board_as_found(mounted_fake, start_daemon, connect):
    root = mounted_fake("tx1")
    found = board_settings(root)
    start_daemon("--sysfs-root", root)
    wire = connect()
    for nth in range(3, 7):  # several, as a refused write is tried again
        (root / "sim/fault").write_text(f"{nth} EIO")
    assert "Input/output error" in wire.refusal("set_deadline", model="resnet152", deadline_ms=320)["message"]
    wait_until(lambda: board_settings(root) == found)
    assert wire.holds() == []
    assert wire.hold(320)["feasible"]


def test_one_change_by_another_program_is_counted_once(state_dir):
    simulator, config = Simulator("tx1"), Config()
    board = Board(simulator.files, simulator.time, state_dir)

    async def state_after_two_reloads():
        engine = Engine(
            board, LoopScheduler(simulator.time), config, Profiles(state_dir, board.info), lambda learned: None
        )
        hold = engine.holds.add(SetDeadline(model="resnet152", deadline_ms=400), 0, None)
        await engine.settle()
        simulator.events.nvpmodel("QUIET", gpu_mhz=460.8)
        await engine.observe()
        for _ in range(2):
            await engine.reconfigure(config, lambda config: board)
        engine.close()
        return engine.holds.controller.describe(hold.id)["state"]

    assert asyncio.run(state_after_two_reloads()) == "active"
