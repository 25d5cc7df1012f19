import errno
import math
import statistics

import pytest

from governor.sim.simulator import Simulator
from tests.sim.paths import TX1_POWER, errno_of, pin_tx1, read

HWMON = "/sys/bus/i2c/devices/1-0040/hwmon/hwmon1"


@pytest.mark.parametrize(
    ("board", "path", "unit_w", "time_constant_s"),
    [("tx1", TX1_POWER, 0.001, 0.05376), ("orin-nano", f"{HWMON}/curr1_input", 0.005, 0.43)],
)
def test_a_value_is_a_running_average(board, path, unit_w, time_constant_s):
    sim = Simulator(board, noise=0)
    sim.events.jetson_clocks()
    _, busy_w, idle_w = sim.truth("vgg19", sim.true_clocks())
    sim.time.sleep(10)
    sim.slowdown = 100
    sim.submit("vgg19")
    for elapsed in (1, 2, 3):
        sim.time.sleep(time_constant_s)
        expected_w = busy_w - (busy_w - idle_w) * math.exp(-elapsed)
        assert unit_w * read(sim, path) == pytest.approx(expected_w, abs=0.021)


def test_noise_is_drawn_once_a_conversion_and_values_come_in_whole_steps():
    sim, readings_mw = Simulator(), []
    sim.events.jetson_clocks()
    sim.time.sleep(1)
    for _ in range(1000):
        sim.time.sleep(0.001)
        readings_mw.append(read(sim, TX1_POWER))
        assert read(sim, TX1_POWER) == readings_mw[-1]
    idle_mw = 1000 * sim.truth("resnet152", sim.true_clocks())[2]
    assert statistics.mean(readings_mw) == pytest.approx(idle_mw, rel=0.003)
    assert statistics.stdev(readings_mw) / idle_mw == pytest.approx(0.02, rel=0.1)
    assert {reading_mw % 38 for reading_mw in readings_mw} == {0}


@pytest.mark.parametrize(("release", "interval_ms", "wait_s"), [("R35", 430, 0.10752), ("R36", 1, 0)])
def test_only_linux_5_10_counts_the_samples_in_its_interval_and_waits_for_a_conversion(release, interval_ms, wait_s):
    sim, moments_s = Simulator("orin-nano", release=release), []
    assert (read(sim, f"{HWMON}/samples"), read(sim, f"{HWMON}/update_interval")) == (512, interval_ms)
    for _ in range(3):
        read(sim, f"{HWMON}/curr1_input")
        moments_s.append(sim.time.now_s())
    assert moments_s == pytest.approx([0, wait_s, 2 * wait_s])


def test_the_agx_orins_first_three_rails_add_up_to_the_module():
    sim = Simulator("agx-orin", noise=0)
    sim.events.jetson_clocks()
    sim.time.sleep(5)
    rails_w = [read(sim, f"{HWMON}/in{n}_input") * read(sim, f"{HWMON}/curr{n}_input") / 1e6 for n in (1, 2, 3)]
    assert sum(rails_w) == pytest.approx(sim.truth("vgg19", sim.true_clocks())[2], abs=0.15)
    sim.events.set_rails({"VDD_GPU_SOC": 5139})
    assert read(sim, f"{HWMON}/in1_input") * read(sim, f"{HWMON}/curr1_input") == 5139000


def test_an_early_tx1_has_only_the_carriers_monitors():
    assert Simulator(quirks=["no-monitor"]).files.names("/sys/bus/i2c/devices") == ["1-0042", "1-0043"]


def test_odd_thermal_zones():
    sim, zone = Simulator(), "/sys/class/thermal/thermal_zone{}/temp".format
    sim.events.set_temperature(61)
    sim.events.set_zone("AO-therm", -256)
    sim.events.set_zone("PLL-therm", math.nan)
    assert [read(sim, zone(number)) for number in (0, 1, 4)] == [-256000, 61000, 100000]
    assert errno_of(read, sim, zone(3)) == errno.EAGAIN


def test_the_chip_warms_with_the_power():
    sim = Simulator()
    pin_tx1(sim, 1600, 998.4, 1734)
    sim.slowdown = 1000
    for _ in range(3):
        sim.infer("resnet152")
    assert read(sim, "/sys/class/thermal/thermal_zone1/temp") == 44000  # 25 °C + 5 °C/W × 3.83 W
