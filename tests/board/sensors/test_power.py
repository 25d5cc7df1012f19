import errno
import gc
import sys
import threading
import types

import pytest

from governor.base.errors import GovernorError, InputError
from governor.board.sensors import jtop
from governor.board.sensors.power import open_sensor
from governor.board.sensors.rails import total_w
from tests.processes import wait_until

AGX_ORIN_MW = {"VDD_GPU_SOC": 5139, "VDD_CPU_CV": 3268, "VIN_SYS_5V0": 5500, "VDDQ_VDD2_1V8AO": 1091}


@pytest.mark.parametrize("variant", ["nano", "nano R32 swapped-rails"])
def test_a_nanos_total_is_its_input_rail_alone(fake, variant):
    fake = fake(variant)
    fake.events.set_rails({"POM_5V_IN": 933, "POM_5V_GPU": 0, "POM_5V_CPU": 84})
    assert fake.board.power.read_w() == pytest.approx(0.933)
    assert fake.board.power.interval_s == pytest.approx(0.054, abs=0.001)


def test_an_agx_orins_total_leaves_out_the_rail_that_is_inside_another(fake):
    fake = fake("agx-orin")
    fake.events.set_rails(AGX_ORIN_MW)
    assert fake.board.power.read_w() == pytest.approx(13.907)


def test_the_same_power_gives_the_same_watts_through_iio_and_hwmon(fake):
    for release in ("R32", "R35"):
        xavier = fake(f"agx-xavier {release}")
        xavier.events.set_rails({"GPU": 466, "CPU": 466, "SOC": 932, "CV": 0, "VDDRQ": 309, "SYS5V": 1854})
        assert xavier.board.power.read_w() == pytest.approx(4.027)


def test_thors_supply_monitor_counts_in_microwatts(fake):
    fake = fake("agx-orin R36 no-monitor")
    for name, text in {"name": "ina238\n", "power1_input": "21500000\n"}.items():
        fake.events.put(f"/sys/bus/i2c/devices/2-0044/hwmon/hwmon5/{name}", text)
    assert fake.restart().power.read_w() == pytest.approx(21.5)


@pytest.mark.parametrize(
    ("board", "said"), [("nano", "no power monitor was found"), ("tx1", "VDD_M2_IN) do not cover the module")]
)
def test_no_power_monitor_is_said_plainly_and_the_clocks_still_work(fake, board, said):
    fake = fake(f"{board} R32 no-monitor")
    assert fake.board.power is None
    assert [said in note for note in fake.board.notes] == [True]
    assert fake.board.pin(fake.middle()) == fake.busy_clocks()


@pytest.mark.parametrize("reading", ["0\n", "", "-5\n", errno.EIO])
def test_a_failed_or_empty_reading_is_none_and_never_zero_watts(fake, reading):
    fake = fake()
    fake.events.put("/sys/bus/i2c/devices/1-0040/iio:device0/in_power0_input", reading)
    assert fake.board.power.read_w() is None


def test_a_total_with_a_rail_missing_is_no_total():
    assert total_w({"VDD_GPU_SOC": 5.1, "VDD_CPU_CV": 3.2}) is None


def test_the_source_can_be_required_or_turned_off(fake):
    assert (fake(power_source="none").board.power, fake(power_source="none").board.notes) == (None, [])
    assert fake(power_source="sysfs").board.power.name == "sysfs VDD_IN"
    with pytest.raises(GovernorError, match='power_source = "auto"'):
        fake("nano R32 no-monitor", power_source="sysfs")
    with pytest.raises(InputError, match="auto, sysfs, jtop, none"):
        fake(power_source="meter")


@pytest.fixture
def service(monkeypatch):
    """Stands in for jetson-stats: the shapes and calls are those of its 7.2.2 client."""
    service = types.SimpleNamespace(power={}, running=True, clients=0, made=0, refusal="The service is\nnot active.")

    class Client:
        def __init__(self, interval):
            assert interval > 0
            service.made += 1

        def __enter__(self):
            if not service.running:
                raise RuntimeError(service.refusal)
            service.clients += 1
            return self

        def __exit__(self, *error):
            service.clients -= 1

        def ok(self):
            threading.Event().wait(0.001)
            return service.running

        power = property(lambda self: service.power)

    monkeypatch.setitem(sys.modules, "jtop", types.SimpleNamespace(jtop=Client))
    monkeypatch.setattr(jtop, "_RECONNECT_S", 0.001)
    monkeypatch.setattr(jtop, "_STALE_S", 600)
    monkeypatch.setattr(jtop, "_FIRST_ANSWER_S", 60)
    return service


@pytest.mark.parametrize(
    ("power", "watts"),
    [
        ({"rail": {"POM_5V_CPU": {"power": 84}}, "tot": {"power": 933, "name": "POM_5V_IN"}}, 0.933),
        ({"rail": {name: {"power": mw} for name, mw in AGX_ORIN_MW.items()}, "tot": {"power": 14998}}, 13.907),
        ({"rail": {"VDD_MUX": {"power": 900}}, "tot": {"power": 900}}, None),
        ({}, None),
    ],
)
def test_jtops_rails_are_totalled_by_our_rule_and_not_by_its_sum(service, power, watts):
    service.power = power
    assert open_sensor(None, "jtop").read_w() == pytest.approx(watts)


def test_jtop_is_followed_through_a_late_start_and_a_restart_and_let_go_at_the_end(service, caplog):
    service.power, service.running = {"rail": {}, "tot": {"power": 5000, "name": "VDD_IN"}}, False
    sensors = [open_sensor(None, "jtop")]
    assert sensors[0].read_w() is None
    assert "until jtop.service answers: The service is not active." in caplog.text
    for service.running in (True, False, True):
        wait_until(lambda: sensors[0].read_w() == (5.0 if service.running else None))
    sensors.clear()
    gc.collect()
    wait_until(lambda: service.clients == 0)


@pytest.mark.parametrize(("refusal", "most_tries"), [("Mismatch version jtop service: [4.3.2]", 1), ("Not active", 8)])
def test_a_jtop_that_refuses_is_not_asked_for_ever_but_again_once_it_restarts(
    service, monkeypatch, tmp_path, caplog, refusal, most_tries
):
    service.power, service.running, service.refusal = {"tot": {"power": 5000, "name": "VDD_IN"}}, False, refusal
    monkeypatch.setattr(jtop, "_SOCKET", tmp_path / "jtop.sock")
    pauses = []

    def pause(_seconds):
        pauses.append(service.made)
        if len(pauses) == 200:
            service.running = True
            (tmp_path / "jtop.sock").touch()
        return len(pauses) > 200

    follower = jtop._Follower(sys.modules["jtop"].jtop)
    follower.stopped = types.SimpleNamespace(wait=pause, is_set=lambda: follower.latest[1] or len(pauses) > 200)
    follower.run()
    assert (pauses[199], pauses[200]) == (most_tries, most_tries + 1)
    assert ("--extras jtop` again" in caplog.text) == (most_tries == 1)


def test_choosing_jtop_without_the_package_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "jtop", None)
    with pytest.raises(GovernorError, match=r"jetson-stats cannot be imported.*Install"):
        open_sensor(None, "jtop")
