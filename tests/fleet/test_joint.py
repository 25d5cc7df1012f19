import pytest

from governor.fleet import joint
from governor.fleet.api import plan_fleet
from tests.fleet.checker import Radio, best_local, check_plan, exhaustive
from tests.fleet.scenarios import device, fleet, random_fleet


def missed(plan):
    return [part["name"] for part in plan["devices"] if not part["feasible"]]


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.slow
def test_best_matches_exhaustive_search_and_its_bound_holds(seed):
    scenario = random_fleet(seed, 12 if seed < 16 else None)
    fewest_missed, least_mj = exhaustive(scenario)
    plan = plan_fleet(scenario)
    assert len(missed(plan)) == fewest_missed
    # The search works from a table of shares, which puts it up to 0.1% above the true optimum.
    assert 0.999 * least_mj <= plan["total_energy_mj"] <= 1.0002 * least_mj
    assert plan["lower_bound_mj"] <= least_mj * (1 + 1e-9)
    assert 0 <= plan["gap_percent"] <= 100 * joint.GAP_TOLERANCE


@pytest.mark.slow
@pytest.mark.parametrize("continuous", [False, True])
def test_best_is_never_worse_than_algorithm1(continuous):
    compared = 0
    for seed in range(100):
        scenario = random_fleet(seed, 40 if seed % 7 == 0 else None)
        best, published = (plan_fleet(scenario, method, continuous=continuous) for method in ("best", "algorithm1"))
        assert len(missed(best)) <= len(missed(published))
        if published["feasible"]:
            assert best["total_energy_mj"] <= published["total_energy_mj"] * (1 + 1e-9)
            compared += 1
    assert compared > 30


def test_a_device_that_could_stay_local_offloads_only_to_save_energy():
    for seed in range(60):
        scenario = random_fleet(seed, 30)
        for keys, part in zip(scenario["devices"], plan_fleet(scenario)["devices"]):
            local_mj, in_time = best_local(keys)
            assert not (part["offload"] and in_time and part["energy_mj"] >= local_mj)


def test_algorithm1_offloads_at_a_loss_where_best_does_not():
    scenario = fleet(device(tx_power_min_w=5, tx_power_max_w=5), bandwidth_mhz=0.4)
    best, published = (plan_fleet(scenario, method)["devices"][0] for method in ("best", "algorithm1"))
    assert (best["offload"], published["offload"]) == (False, True)
    assert best["energy_mj"] < published["energy_mj"]


def test_a_device_that_is_too_slow_locally_gets_bandwidth_first():
    urgent = device("urgent", deadline_ms=100, distance_m=250)
    scenario = fleet(urgent, *(device(f"near{index}", distance_m=20) for index in range(4)))
    scenario["bandwidth_mhz"] = 1.05 * Radio(scenario, urgent).least_share_mhz()
    plan = plan_fleet(scenario)
    assert plan["feasible"]
    assert [part["name"] for part in plan["devices"] if part["offload"]] == ["urgent"]
    assert "without checking" in plan_fleet(scenario, "algorithm1")["devices"][0]["reason"]


def test_as_many_as_possible_are_served_when_not_all_fit():
    small = [device(name, deadline_ms=100) for name in ("small1", "small2")]
    scenario = fleet(device("large", deadline_ms=100, input_bytes=280_000), *small)
    scenario["bandwidth_mhz"] = 2.1 * Radio(scenario, small[0]).least_share_mhz()
    plan = plan_fleet(scenario)
    assert missed(plan) == ["large"]
    assert "taken by other devices" in plan["devices"][0]["reason"]


def test_a_search_that_runs_out_of_work_still_reports_a_true_bound(monkeypatch):
    scenario = fleet(*(device(f"d{index}", input_bytes=600_000) for index in range(5)), bandwidth_mhz=7)
    least_mj = exhaustive(scenario)[1]
    monkeypatch.setattr(joint, "_WORK_LIMIT", 0)
    monkeypatch.setattr(joint, "_MIN_NODES", 1)
    plan = plan_fleet(scenario)
    check_plan(scenario, plan)
    assert plan["lower_bound_mj"] < 0.999 * least_mj
    assert plan["gap_percent"] == pytest.approx(100 * (1 - plan["lower_bound_mj"] / plan["total_energy_mj"]))


@pytest.mark.parametrize("seed", [1, 2, 7])
def test_a_large_fleet_is_valid_and_close_to_its_bound(seed):
    scenario = random_fleet(seed, 2000)
    plan = plan_fleet(scenario)
    check_plan(scenario, plan)
    assert 0 < sum(part["offload"] for part in plan["devices"]) < 2000
    assert plan["gap_percent"] < 0.1
