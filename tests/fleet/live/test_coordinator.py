import json
import signal

import pytest

from tests.fleet.live.conftest import config_for
from tests.fleet.live.reports import report
from tests.processes import wait_until

pytestmark = pytest.mark.slow


def number(broker):
    from governor.fleet.live.overview import look

    return wait_until(lambda: look(config_for(broker).broker)["coordinator"])["number"]


def rate(daemon):
    return daemon.assignment.get("rate_mbit_s") or 0


def test_the_plan_follows_devices_that_join_change_and_leave(broker, start_agent, start_coordinator, governor):
    start_coordinator(broker)
    gate = start_agent(broker)
    wait_until(lambda: rate(gate) > 80)
    yard = start_agent(broker, "Caméra 2")
    wait_until(lambda: 40 < rate(gate) < 50 and 40 < rate(yard) < 50)
    gate.link["rate_mbit_s"] = 0.5
    wait_until(lambda: gate.assignment["offload"] is False and rate(yard) > 80)

    def shown():
        fleet = json.loads(governor("fleet", "status", "--broker", broker.url, "--json").stdout)
        return all(device["plan"] == device["follows"] for device in fleet["devices"]) and fleet["devices"]

    assert [(device["name"], device["offload"]) for device in wait_until(shown)] == [
        ("Caméra 2", True),
        ("gate", False),
    ]
    printed = governor("fleet", "status", "--broker", broker.url).stdout
    assert all(text in printed for text in ("2, of which 1 offload", "gate: The link and the server", "Simulated"))
    gate.link["rate_mbit_s"] = 100
    wait_until(lambda: 40 < rate(gate) < 50)
    yard.agent.stop()
    wait_until(lambda: rate(gate) > 80)


def test_numbers_go_on_rising_whoever_forgets(broker, start_agent, start_coordinator, tmp_path):
    coordinator, gate = start_coordinator(broker), start_agent(broker)
    for rate_mbit_s in (200, 400, 800):
        gate.link["rate_mbit_s"] = rate_mbit_s
        wait_until(lambda: rate(gate) > 0.8 * gate.link["rate_mbit_s"])
    coordinator.stop()
    broker.stop(signal.SIGKILL)
    broker.start()
    gate.link["rate_mbit_s"] = 50
    coordinator = start_coordinator(broker)
    wait_until(lambda: 0 < rate(gate) < 50)
    before, held = number(broker), rate(gate)
    assert before >= 4

    # On another machine, and with a figure that would give a slightly different share to a plan made afresh.
    coordinator.stop()
    start_coordinator(broker, tmp_path / "elsewhere", coordinator={"bandwidth_mhz": 21.0})
    assert number(broker) > before
    assert rate(gate) == held


def test_bad_reports_harm_nobody_and_a_silent_device_is_dropped(
    broker, publish, start_agent, start_coordinator, caplog
):
    good = report().model_dump_json()
    for name, payload in enumerate([b"\x80", "{}", good.replace("100.0", "-1"), good + " " * 8192, "x" * 3_000_000]):
        publish(f"report/bad{name}", payload, expiry_s=600)
    publish(f"report/{'x' * 65}", good, expiry_s=600)
    publish("plan/gone", json.dumps({"number": 2**53, "lifetime_s": 600, "decision": {}}), expiry_s=600)
    start_coordinator(broker)
    gate = start_agent(broker)
    wait_until(lambda: rate(gate) > 80)
    assert all(given["rate_mbit_s"] > 80 for given in gate.given)
    assert "report/bad2 is ignored" in caplog.text

    def shared():
        publish("report/silent", report().model_copy(update={"lifetime_s": 1}).model_dump_json())
        return rate(gate) < 50

    wait_until(shared)
    wait_until(lambda: rate(gate) > 80)


def test_two_devices_with_one_name_and_two_coordinators_are_pointed_out(broker, publish, start_coordinator, caplog):
    caplog.set_level("INFO")
    start_coordinator(broker)
    wait_until(lambda: "Connected" in caplog.text)
    for agent in "aba":
        publish("report/twin", report().model_copy(update={"agent": agent}).model_dump_json())
    start_coordinator(broker)
    wait_until(lambda: "Two devices are named twin" in caplog.text and "Another coordinator" in caplog.text)
