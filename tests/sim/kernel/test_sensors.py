import errno
import math
import statistics

import pytest

from governor.sim.simulator import Simulator
from tests.sim.paths import TX1_POWER, errno_of, pin_tx1, read

INTERVAL_S = 0.05376
HWMON = "/sys/bus/i2c/devices/1-0040/hwmon/hwmon1"


def test_a_value_is_the_last_conversions_mean_in_whole_steps():
    sim = Simulator(noise=0)
    sim.events.jetson_clocks()
    _, busy_w, idle_w = sim.truth("vgg19", sim.true_clocks())
    sim.time.sleep(10.25 * INTERVAL_S)
    sim.submit("vgg19")
    for wait, expected_w in ((0.7, idle_w), (0.1, 0.25 * idle_w + 0.75 * busy_w), (1, busy_w)):
        sim.time.sleep(wait * INTERVAL_S)
        assert read(sim, TX1_POWER) == 38 * round(1000 * expected_w / 38)


def test_noise_is_drawn_once_a_conversion():
    sim, readings_mw = Simulator(), []
    sim.events.jetson_clocks()
    sim.time.sleep(INTERVAL_S / 4)
    for _ in range(1000):
        sim.time.sleep(INTERVAL_S / 2)
        assert readings_mw[-1:] in ([], [read(sim, TX1_POWER)])
        sim.time.sleep(INTERVAL_S / 2)
        readings_mw.append(read(sim, TX1_POWER))
    assert statistics.mean(readings_mw) == pytest.approx(2240, rel=0.003)
    assert statistics.stdev(readings_mw) / 2150 == pytest.approx(0.02, rel=0.1)


def test_hwmon_reads_wait_for_a_conversion():
    sim, moments_s = Simulator("orin-nano"), []
    for _ in range(3):
        read(sim, f"{HWMON}/curr1_input")
        moments_s.append(sim.time.now_s())
    assert moments_s == pytest.approx([0, 0.0066, 0.0132])


def test_the_agx_orins_first_three_rails_add_up_to_the_module():
    sim = Simulator("agx-orin", noise=0)
    sim.events.jetson_clocks()
    sim.time.sleep(1)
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
