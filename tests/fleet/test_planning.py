import json

import pytest

from governor.fleet.api import InputError, plan_fleet
from governor.fleet.methods import METHODS
from tests.fleet.checker import EMC_MHZ, GPU_MHZ, Radio, check_plan, local_run
from tests.fleet.scenarios import device, fleet, random_fleet

every_method = pytest.mark.parametrize("method", METHODS)
UNREACHABLE = {"distance_m": 50_000}


def only_part(method="best", continuous=False, **changes):
    return plan_fleet(fleet(device(**changes)), method, continuous=continuous)["devices"][0]


@every_method
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.slow
def test_every_plan_passes_the_independent_checker(method, continuous):
    kinds = set()
    for seed in range(100):
        scenario = random_fleet(seed)
        if seed % 5 == 0:
            scenario["margin_percent"] = 4
        plan = plan_fleet(scenario, method, continuous=continuous, seed=seed)
        check_plan(scenario, plan)
        kinds |= {(part["offload"], part["feasible"]) for part in plan["devices"]}
    assert kinds == {(True, True), (False, True), (False, False)}


@pytest.mark.parametrize("key", ["bandwidth_mhz", "tx_power_w", "latency_ms", "energy_mj"])
def test_the_checker_notices_a_wrong_figure(key):
    scenario = fleet(device())
    plan = plan_fleet(scenario)
    plan["devices"][0][key] *= 1.001
    with pytest.raises(AssertionError):
        check_plan(scenario, plan)


@every_method
def test_lemma_2(method):
    # 102 dB of loss against -100 dBm of noise is a signal-to-noise ratio of 10^2.8 a watt.
    link = {"distance_m": None, "path_loss_db": 102, "input_bytes": 175_000}
    tight = plan_fleet(fleet(device(**link), bandwidth_mhz=0.625), method)["devices"][0]
    assert tight["tx_power_w"] == pytest.approx((2**8 - 1) / 10**2.8)
    assert tight["latency_ms"] == 280
    assert only_part(method, **link)["tx_power_w"] == pytest.approx(0.1)


@pytest.mark.parametrize("board_power_w", [1e-12, 0.3, 2.0, 50.0])
def test_with_board_power_no_other_transmit_power_is_cheaper(board_power_w):
    scenario = fleet(device(board_power_w=board_power_w, server_ms=1, deadline_ms=100))
    part = plan_fleet(scenario)["devices"][0]
    radio = Radio(scenario, scenario["devices"][0])
    assert part["energy_mj"] == pytest.approx(min(radio.send(20, q / 1000)[1] for q in range(100, 1001)), rel=1e-6)


@pytest.mark.parametrize(("method", "policy"), [("best", "auto"), ("algorithm1", "lemma1"), ("random", "lemma1")])
@pytest.mark.parametrize("deadline_ms", [240, 320, 1000])
def test_local_costs_are_those_of_the_plan_command(governor, method, policy, deadline_ms):
    result = governor("plan", "--model=resnet152", f"--deadline={deadline_ms}ms", "--policy", policy, "--json")
    single = json.loads(result.stdout)
    part = only_part(method, deadline_ms=deadline_ms, **UNREACHABLE)
    assert part["clocks"] == single["clocks"]
    assert part["energy_mj"] == pytest.approx(single["energy_mj"])


def test_the_baselines_leave_their_clocks_at_the_top():
    assert only_part("no-dvfs", **UNREACHABLE)["energy_mj"] == pytest.approx(880.4, abs=0.05)
    runs = [local_run("resnet152", EMC_MHZ[-1], gpu_mhz) for gpu_mhz in GPU_MHZ]
    least_mj = min(energy_mj for latency_ms, energy_mj in runs if latency_ms <= 280)
    assert only_part("compute-only", **UNREACHABLE)["energy_mj"] == pytest.approx(least_mj)
    between_steps = only_part("compute-only", continuous=True, **UNREACHABLE)
    assert between_steps["clocks"]["emc_mhz"] == 1600
    assert 0.999 * least_mj < between_steps["energy_mj"] < least_mj


@pytest.mark.parametrize(
    ("method", "model", "deadline_ms", "expected"),
    [
        ("algorithm1", "resnet152", 320, (874.6, 492.1, 746.1)),
        ("best", "resnet152", 320, (1034.4, 617.8, 727.4)),
        ("best", "resnet152", 260, (1220.4, 773.0, 751.0)),
        ("best", "vgg19", 165, (1600, 908.2, 586.6)),
    ],
)
def test_continuous_clocks(method, model, deadline_ms, expected):
    part = only_part(method, continuous=True, model=model, deadline_ms=deadline_ms, **UNREACHABLE)
    found = part["clocks"]["emc_mhz"], part["clocks"]["gpu_mhz"], part["energy_mj"]
    assert found == pytest.approx(expected, abs=0.06)


@every_method
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bandwidth_mhz", [1e-3, 1e-9, 1e-300, 5e-324])
def test_a_tiny_share_does_not_overflow(method, bandwidth_mhz):
    devices = device("a", input_bytes=1e15), device("b", deadline_ms=0.001), device("c", server_ms=500)
    scenario = fleet(*devices, bandwidth_mhz=bandwidth_mhz)
    plan = plan_fleet(scenario, method)
    check_plan(scenario, json.loads(json.dumps(plan, allow_nan=False)))
    assert [part["feasible"] for part in plan["devices"]] == [True, False, True]


@every_method
@pytest.mark.parametrize(
    ("changes", "reason"),
    [(UNREACHABLE, "but the whole link has 20 MHz"), ({"server_ms": 60, "round_trip_ms": 40}, "leave no time")],
)
def test_a_device_that_nothing_serves_runs_fastest_and_has_a_reason(method, changes, reason):
    part = only_part(method, deadline_ms=100, **changes)
    assert not part["feasible"]
    assert (part["clocks"]["emc_mhz"], part["clocks"]["gpu_mhz"]) == (1600, 998.4)
    assert "229.9 ms locally" in part["reason"]
    assert reason in part["reason"]


def test_the_plan_says_that_profiles_are_published_ones():
    (note,) = plan_fleet(fleet(device("a"), device("b", model="vgg19"), server_ms=5, board_power_w=2))["notes"]
    assert note.startswith("resnet152 on tx1, vgg19 on tx1: Published")


def test_the_plan_says_which_costs_are_zero_and_what_that_favours():
    _, server, board = plan_fleet(fleet(device("a"), device("b", board_power_w=2)))["notes"]
    assert server.startswith("server_ms is 0, so")
    assert board.startswith("board_power_w is 0 for 1 of 2 devices, so")
    assert all(note.endswith("favours offloading.") for note in (server, board))


@pytest.mark.parametrize(("arguments", "message"), [({"method": "fast"}, "algorithm1"), ({"seed": -1}, "seed")])
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        plan_fleet(fleet(device()), **arguments)
