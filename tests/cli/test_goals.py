"""Goals in users' terms, for the commands, the socket and the client."""

import json
import subprocess
import sys

import pytest

from governor.base.connection import call
from governor.base.errors import InputError
from governor.client import Governor
from governor.store.profiles import ProfileStore
from tests.fitting.boards import fit, measure, published
from tests.processes import GOVERNOR, board_settings, wait_until

PLAN = "plan", "--model", "resnet152", "--json"
PROGRAM = """
import sys, time
while True:
    print("latency", open(sys.argv[1] + "/sim/infer/resnet152@0.05").read().strip(), "ms", flush=True)
    time.sleep(0.1 - time.monotonic() % 0.1)
"""


@pytest.mark.parametrize(
    "goal",
    [("--fps", "2.5"), ("--fps", "2.5fps"), ("--tps", "2.5"), ("--deadline", "2.5Hz", "--period", "2.5 FPS")],
)
def test_a_rate_is_a_period_and_a_deadline(governor, goal):
    assert governor(*PLAN, *goal).stdout == governor(*PLAN, "--deadline", "400ms", "--period", "400ms").stdout


def test_a_deadline_beside_a_rate_is_kept(governor):
    plan = json.loads(governor(*PLAN, "--fps", "2", "--deadline", "300ms").stdout)
    assert (plan["deadline_ms"], plan["period_ms"]) == (300, 500)


def test_a_power_limit_gets_the_fastest_step_within_it(governor):
    low, high = (json.loads(governor(*PLAN, "--power", limit).stdout) for limit in ("2600mW", "3W"))
    assert 2.5 < low["power_w"] <= 2.6 < high["power_w"] <= 3
    assert high["latency_ms"] < low["latency_ms"]
    assert (high["deadline_ms"], high["power_limit_w"]) == (None, 3)
    impossible = governor(*PLAN[:-1], "--power", "1W")
    assert (impossible.exit_code, "needs more than 1 W" in impossible.stderr) == (3, True)


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ((), "no goal"),
        (("--fps", "0"), "not a rate"),
        (("--fps", "30ms"), "not a rate"),
        (("--power", "7V"), "not a power"),
        (("--fps", "2", "--period", "1s"), "each give the rate"),
        (("--fps", "2", "--power", "7"), "goal of its own"),
    ],
)
def test_a_senseless_goal_is_refused_with_the_remedy(governor, goal, words):
    result = governor(*PLAN, *goal)
    assert (result.exit_code, words in result.stderr) == (2, True)


def test_the_client_and_the_socket_take_rates_and_limits(start_daemon, socket_path, governor):
    start_daemon("--sim", "tx1")
    with Governor(strict=True).hold("resnet152", tokens_per_s=2) as hold:
        assert (hold.plan["deadline_ms"], hold.plan["period_ms"]) == (500, 500)
        assert call(socket_path, "status")["holds"][0]["unit"] == "token"
    with Governor(strict=True).hold("resnet152", power_w=3) as hold:
        assert hold.plan["power_limit_w"] == 3
        assert hold.set_deadline(400)["power_limit_w"] is None
    assert governor("set", "--model", "resnet152", "--power", "3W").exit_code == 0
    assert "3 W" in governor("status").stdout
    for senseless in ({}, {"power_w": 3, "fps": 2}, {"fps": 2, "tokens_per_s": 2}, {"fps": 2, "compare": True}):
        with pytest.raises(InputError):
            call(socket_path, "set_deadline", model="resnet152", **senseless)


def test_a_learned_profile_is_not_used_for_another_program_or_power_mode(start_daemon, socket_path, state_dir):
    start_daemon("--sim", "tx1")
    mode = call(socket_path, "status")["power_mode"]
    for name, power_mode in (("same", mode), ("other", "5W")):
        setup = {"model": name, "origin": "learned", "runtime": "detect", "power_mode": power_mode}
        ProfileStore(state_dir).save(fit(measure(published), **setup))

    def plan(model, program):
        return call(socket_path, "set_deadline", model=model, fps=2, learn=True, program=program)

    assert plan("same", "detect")["origin"] == "learned"
    assert "has changed" in plan("same", "track")["notes"][1]
    assert "another power mode" in plan("other", "detect")["notes"][1]


def test_a_run_leaves_stock_untouched_then_learns_and_restores_the_board(
    root, start_daemon, spawn, socket_path, state_dir, tmp_path
):
    start_daemon()
    found, summary = board_settings(root), tmp_path / "summary.json"
    goal = "--model", "app", "--fps", "0.5", "--summary", summary
    run = spawn(*GOVERNOR, "run", *goal, "--", sys.executable, "-c", PROGRAM, root, stdout=subprocess.DEVNULL)

    def reason():
        return call(socket_path, "status")["reason"]

    wait_until(lambda: "stock governors" in reason())
    settings = board_settings(root)
    assert settings == found or "stock governors" not in reason()
    wait_until(lambda: "measuring step 3" in reason(), 200)
    run.terminate()
    run.wait()
    assert board_settings(root) == found
    assert json.loads(summary.read_text())["frames"] > 30
    wait_until(lambda: ProfileStore(state_dir).path("app", "tx1"))
