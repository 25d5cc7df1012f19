import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from governor.fleet.live.config import CoordinatorConfig
from governor.fleet.live.messages import Part, decode
from governor.fleet.live.replanning import replan
from tests.fleet.live.reports import report

pytestmark = pytest.mark.filterwarnings("error")


def decide(reports, standing=None, **config):
    return replan(reports, standing or {}, CoordinatorConfig(**config)).decisions


def offloading(decisions):
    return {name for name, decision in decisions.items() if decision.offload}


def mixed(count, seed=0):
    rng = random.Random(seed)
    return {
        f"d{index}": report(
            rng.uniform(300, 3000), rate_mbit_s=count * rng.uniform(1, 20), server_ms=rng.uniform(1, 50)
        )
        for index in range(count)
    }


def test_a_measured_rate_replaces_shannons():
    near = {"path_loss_db": 100.0}
    (shannon,) = decide({"a": report(radio=near, rate_mbit_s=None)}).values()
    assert shannon.rate_mbit_s == pytest.approx(shannon.bandwidth_mhz * math.log2(1 + 1000))
    assert decide({"a": report(radio=near, rate_mbit_s=22.0)})["a"].rate_mbit_s == pytest.approx(20)
    assert "too slow" in decide({"a": report(radio=near, rate_mbit_s=1.0)})["a"].reason


@pytest.mark.parametrize("seed", range(5))
def test_shares_fit_the_link_and_the_server_and_leave_time_to_fall_back(seed):
    reports, decisions, rng = mixed(30, seed), {}, random.Random(seed)
    for _ in range(3):
        decisions = decide(reports, decisions, server_capacity=0.3)
        links = {name: reports[name].task.link for name in offloading(decisions)}
        assert links
        assert sum(decisions[name].rate_mbit_s / link.rate_mbit_s for name, link in links.items()) <= 1 + 1e-9
        assert sum(decisions[name].bandwidth_mhz for name in links) <= 20 + 1e-9
        assert sum(link.server_ms for link in links.values()) <= 300
        for name, link in links.items():
            assert 1200 / decisions[name].rate_mbit_s + link.server_ms + link.round_trip_ms <= 1000 - 200
        for name, old in reports.items():
            rate_mbit_s = old.task.link.rate_mbit_s * rng.uniform(0.8, 1.2)
            reports[name] = report(
                old.task.steps[0].energy_mj, rate_mbit_s=rate_mbit_s, server_ms=old.task.link.server_ms
            )


@pytest.mark.parametrize(("longest_ms", "offloads"), [(None, False), (30.0, False), (252.0, True)])
def test_what_is_in_time_is_the_routers_to_say(longest_ms, offloads):
    tight = report(fastest_ms=230, task={"deadline_ms": 280}, rate_mbit_s=20.0, longest_trip_ms=longest_ms)
    assert decide({"a": tight})["a"].offload is offloads


def test_a_full_server_takes_the_needy_and_then_those_who_save_most():
    reports = {"small": report(500), "large": report(2000), "needy": report(100, fastest_ms=1500)}
    assert offloading(decide(reports)) == set(reports)
    decisions = decide(reports, server_capacity=0.05)
    assert (offloading(decisions), decisions["small"].reason) == ({"large", "needy"}, "The server is full.")
    assert "will miss" in decide(reports, server_capacity=0)["needy"].reason


def test_a_device_changes_sides_only_for_a_gain_worth_having():
    edge_mj = 3 * 1200 / (100 / 1.1) + 2 * 22.08
    local, edge = (decide({"a": report(factor * edge_mj)}) for factor in (0.97, 1.03))
    assert (local["a"].offload, edge["a"].offload) == (False, True)
    assert decide({"a": report(1.05 * edge_mj)}, local) == local
    assert decide({"a": report(0.95 * edge_mj)}, edge) == edge
    assert decide({"a": report(1.05 * edge_mj)}, local, min_gain_percent=0)["a"].offload
    assert decide({"a": report(1.2 * edge_mj)}, local)["a"].offload
    assert not decide({"a": report(0.8 * edge_mj)}, edge)["a"].offload


@pytest.mark.parametrize("capacity", [1.0, 100.0])
def test_one_more_device_changes_few_others(capacity):
    reports = mixed(100)
    first = decide(reports, server_capacity=capacity)
    assert decide(reports, first, server_capacity=capacity) == first
    reports["new"] = report(3000, rate_mbit_s=2000.0)
    second, afresh = (decide(reports, standing, server_capacity=capacity) for standing in (first, {}))
    assert second["new"].offload
    assert sum(second[name] != first[name] for name in first) <= 3
    assert sum(afresh[name] != first[name] for name in first) > 30


def test_with_a_period_waiting_is_free_as_the_board_is_on_anyway():
    slow, paced = {"server_ms": 500.0}, {"period_ms": 1000, "rest_power_w": 2}
    assert not decide({"a": report(900, **slow)})["a"].offload
    assert decide({"a": report(900 + 2 * 800, task=paced, **slow)})["a"].offload
    assert not decide({"a": report(2005, task=paced, **slow)})["a"].offload


def test_only_a_device_that_can_set_its_power_is_given_one():
    radio = {"power_w": 1.0, "min_w": 0.01, "max_w": 1.0}
    decisions = decide({"fixed": report(), "free": report(3000, radio=radio, task={"period_ms": 1000})})
    assert decisions["fixed"].tx_power_w is None
    assert 0.01 <= decisions["free"].tx_power_w < 1


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"servers": ["other"]}, "does not list"),
        ({"task": {"steps": []}}, "no profile"),
        ({"rate_mbit_s": None}, "measured"),
    ],
)
def test_a_device_that_cannot_be_planned_for_decides_for_itself(changes, reason):
    decisions = decide({"odd": report(**changes), "plain": report()})
    assert (decisions["odd"].offload, decisions["plain"].offload) == (None, True)
    assert reason in decisions["odd"].reason


def ends(*values):
    return st.sampled_from(values)


EXTREME = st.builds(
    report,
    energy_mj=ends(0, 1000, 1e11),
    fastest_ms=ends(0, 200, 8.64e7),
    radio=ends({}, {"power_w": 1e-6, "min_w": 1e-6, "max_w": 1e3, "path_loss_db": 1e-9}, {"path_loss_db": 400}),
    task=st.fixed_dictionaries(
        {"deadline_ms": ends(1e-3, 1000, 8.64e7), "period_ms": ends(None, 1e-3, 8.64e7), "fps": ends(None, 1e-300, 1e6)}
    ),
    rate_mbit_s=ends(None, 1e-6, 100, 1e9),
    server_ms=ends(None, 0, 8.64e7),
    longest_trip_ms=ends(None, 0, 8.64e7),
    request_bytes=ends(1, 1e5, 1e12),
    send_power_w=ends(None, 0, 1e3),
    wait_power_w=ends(None, 0, 1e3),
)


@settings(max_examples=60)
@given(st.lists(EXTREME, min_size=1, max_size=4), ends(1e-3, 20, 1e6))
def test_any_valid_reports_give_a_plan_that_devices_can_read(reports, bandwidth_mhz):
    decisions = decide(
        {"plain": report(), **{f"d{i}": one for i, one in enumerate(reports)}}, bandwidth_mhz=bandwidth_mhz
    )
    assert sum(decision.bandwidth_mhz or 0 for decision in decisions.values()) <= bandwidth_mhz * (1 + 1e-9)
    for decision in decisions.values():
        assert decode(Part, Part(lifetime_s=1, number=1, decision=decision).model_dump_json().encode())
