import json
import sys
import time
from types import SimpleNamespace

import pytest

from tests.fleet.live.conftest import SERVERS, config_for
from tests.processes import wait_until

pytestmark = pytest.mark.slow


def part(number=5, lifetime_s=600, version=1, **changes):
    way = {"server": "edge", "rate_mbit_s": 8, "bandwidth_mhz": 2}
    decision = {"model": "resnet152", "offload": True, **way, **changes}
    return json.dumps({"version": version, "number": number, "lifetime_s": lifetime_s, "decision": decision})


def wait_for_rate(daemon, rate_mbit_s):
    wait_until(lambda: daemon.assignment.get("rate_mbit_s") == rate_mbit_s)


def rates(daemon):
    return {assignment["rate_mbit_s"] for assignment in daemon.given}


def test_a_retained_part_is_followed_and_ends_with_the_agent(broker, publish, start_agent):
    publish("plan/gate", part(deadline_ms=1, url="http://127.0.0.1:1"), expiry_s=600)
    daemon = start_agent(broker)
    wait_for_rate(daemon, 8)
    assert (daemon.assignment["server"], daemon.assignment["deadline_ms"]) == (SERVERS["edge"], 1000)
    daemon.agent.stop()
    assert not daemon.assignment


@pytest.mark.parametrize("error_s", [-1e9, 1e9])
def test_a_part_lasts_what_is_left_of_its_lifetime_whatever_the_date(
    broker, publish, start_agent, monkeypatch, error_s
):
    wrong = SimpleNamespace(time=lambda: time.time() + error_s, monotonic=time.monotonic)
    monkeypatch.setattr("governor.fleet.live.agent.time", wrong)
    publish("plan/gate", part(lifetime_s=3600), expiry_s=300)
    daemon = start_agent(broker)
    assert 200 < wait_until(lambda: daemon.given)[0]["expires_unix_s"] - wrong.time() <= 300
    publish("plan/gate", part(lifetime_s=1))
    wait_until(lambda: daemon.given[-1]["expires_unix_s"] < wrong.time())


def test_an_earlier_plan_or_one_of_unknown_age_is_not_followed(broker, publish, start_agent, caplog):
    caplog.set_level("INFO")
    publish("plan/gate", part(rate_mbit_s=1))
    daemon = start_agent(broker)
    wait_until(lambda: "Connected" in caplog.text)
    for number, rate_mbit_s in ((5, 8), (4, 2)):
        publish("plan/gate", part(number, rate_mbit_s=rate_mbit_s))
    publish("plan/gate", "a marker")
    wait_until(lambda: "ignored" in caplog.text)
    looks = len(daemon.given)
    wait_until(lambda: len(daemon.given) > looks + 1)
    assert rates(daemon) == {8}
    publish("plan/gate", part(6, lifetime_s=1))
    wait_until(lambda: not daemon.assignment)
    publish("plan/gate", part(1, rate_mbit_s=3))
    wait_for_rate(daemon, 3)


def test_bad_messages_change_nothing(broker, publish, start_agent, caplog):
    publish("plan/gate", part(), expiry_s=600)
    daemon = start_agent(broker)
    wait_for_rate(daemon, 8)
    publish("plan/yard", part(rate_mbit_s=1))
    padded = (part(rate_mbit_s=1) + " " * size for size in (8200, 3_000_000))
    odd = part(server="http://127.0.0.1:1"), part(rate_mbit_s=float("nan")), part(rate_mbit_s=None), part(-1)
    for payload in (b"\xff\xfe", "[" * 5000, "null", *padded, *odd, part(rate_mbit_s=1, version=2)):
        publish("plan/gate", payload)
    wait_until(lambda: "version: " in caplog.text)
    publish("plan/gate", part(rate_mbit_s=9))
    wait_for_rate(daemon, 9)
    assert rates(daemon) == {8, 9}
    assert all(assignment["expires_unix_s"] for assignment in daemon.given)
    assert "lost" not in caplog.text


@pytest.mark.parametrize("changes", [{"server": "elsewhere"}, {"model": "vgg19"}, {"offload": None}])
def test_a_part_that_does_not_fit_the_device_leaves_it_to_decide(broker, publish, start_agent, changes):
    publish("plan/gate", part(), expiry_s=600)
    daemon = start_agent(broker)
    wait_for_rate(daemon, 8)
    publish("plan/gate", part(6, **changes))
    wait_until(lambda: not daemon.assignment)
    assert {(given["server"], given["model"]) for given in daemon.given} == {(SERVERS["edge"], "resnet152")}


def test_transmit_power_goes_to_the_devices_command_within_its_range(broker, publish, start_agent, tmp_path):
    calls = tmp_path / "calls"
    command = ["sh", "-c", f'echo "$@" >>{calls}', "radio", "{w}W", "{mbm}"]
    publish("plan/gate", part(tx_power_w=0.2), expiry_s=600)
    daemon = start_agent(broker, tx_power_command=command, tx_power_max_w=0.5)
    wait_until(lambda: daemon.assignment.get("tx_power_w") == 0.2)
    publish("plan/gate", part(tx_power_w=0.001))
    wait_until(lambda: daemon.assignment.get("tx_power_w") == 0.1)
    publish("plan/gate", "")
    wait_until(lambda: not daemon.assignment)
    assert calls.read_text().splitlines() == ["0.2W 2301", "0.1W 2000", "0.5W 2699"]


def test_a_failing_power_command_does_not_stop_the_plan(broker, publish, start_agent, caplog):
    publish("plan/gate", part(tx_power_w=0.2), expiry_s=600)
    daemon = start_agent(broker, tx_power_command=[sys.executable, "-c", "exit(1)"])
    wait_until(lambda: len(daemon.given) > 3)
    assert (daemon.assignment["offload"], daemon.assignment["tx_power_w"]) == (True, 0)
    assert caplog.text.count("was not set") == 1


def test_a_router_with_no_server_is_given_one_until_it_has_a_link_to_measure(broker, start_agent):
    daemon = start_agent(broker)
    daemon.status["holds"][0]["link"] = dict.fromkeys(daemon.link)
    wait_until(lambda: daemon.assignment)
    assert (daemon.assignment["offload"], daemon.assignment["server"]) == (False, SERVERS["edge"])
    daemon.status["holds"][0]["link"]["server"] = SERVERS["edge"]
    wait_until(lambda: not daemon.assignment)


def test_a_router_that_uses_another_server_is_not_said_to_follow(broker, publish, start_agent):
    from governor.fleet.live.overview import look

    def shown(key):
        return next((device[key] for device in look(config_for(broker).broker)["devices"]), None)

    daemon = start_agent(broker)
    daemon.link["server"] = "http://localhost:9"
    publish("plan/gate", part(), expiry_s=600)
    assert SERVERS["edge"] in wait_until(lambda: shown("problem"))
    assert shown("follows") is None
    daemon.link["server"] = SERVERS["edge"]
    wait_until(lambda: shown("follows") == 5)


def test_frames_that_stay_local_despite_the_plan_are_reported(broker, publish, start_agent, monkeypatch):
    from governor.fleet.live.overview import look

    def problem_after_frames(state):
        hold.update(reports=hold["reports"] + 10, state=state)
        return next((device["problem"] for device in look(config_for(broker).broker)["devices"]), None)

    monkeypatch.setattr("governor.fleet.live.uptake._PATIENCE_S", 0.0)
    monkeypatch.setattr("governor.fleet.live.overview._QUIET_S", 0.1)
    publish("plan/gate", part(), expiry_s=600)
    daemon = start_agent(broker)
    hold = daemon.status["holds"][0]
    assert "despite the plan" in wait_until(lambda: problem_after_frames("active"))
    wait_until(lambda: not problem_after_frames("quiet"))
