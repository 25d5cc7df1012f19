import math

import pytest

from governor.sim.simulator import Simulator
from governor.sim.workload.assumptions import CAUTIOUS, Assumptions
from tests.sim.paths import CPU, GPU, pin_tx1, read, write


def gpu_rates_mhz(sim, count, every_s):
    rates = []
    for _ in range(count):
        sim.time.sleep(every_s)
        rates.append(sim.true_clocks().gpu_mhz)
    return rates


def test_podgov_climbs_by_a_third_of_the_top_every_50_ms():
    sim = Simulator(assumptions=Assumptions(host_share=0))
    sim.submit("resnet152")
    sim.time.sleep(0.001)
    assert gpu_rates_mhz(sim, 6, 0.025) == [460.8, 460.8, 844.8, 844.8, 998.4, 998.4]


def test_podgov_holds_a_peak_for_two_and_a_half_seconds():
    sim = Simulator()
    write(sim, f"{GPU}/device/railgate_enable", 0)
    sim.infer("resnet152")
    assert gpu_rates_mhz(sim, 2, 2.4) == [998.4, 76.8]


def test_podgov_learns_the_load_while_pinned_and_starts_from_the_pin():
    def after_release(busy):
        sim = Simulator()
        write(sim, f"{GPU}/device/railgate_enable", 0)
        pin_tx1(sim, 1600, 614.4, 1734)
        sim.infer("resnet152") if busy else sim.time.sleep(0.3)
        sim.time.sleep(0.1)
        write(sim, f"{GPU}/min_freq", 76800000)
        write(sim, f"{GPU}/max_freq", 998400000)
        return gpu_rates_mhz(sim, 1, 1)[0]

    assert after_release(busy=True) > 614.4
    assert after_release(busy=False) == 76.8


@pytest.mark.parametrize(("release", "gpu_mhz"), [("R35", 1020), ("R36", 306)])
def test_podgov_holds_no_peak_from_r36(release, gpu_mhz):
    sim = Simulator("orin-nano", release=release)
    sim.infer("resnet152")
    sim.time.sleep(0.4)
    for _ in range(40):
        sim.infer("resnet152", 0.001)
        sim.time.sleep(0.04)
    assert sim.true_clocks().gpu_mhz == gpu_mhz


def test_nvidias_schedutil_climbs_from_the_present_rate_at_each_tick():
    sim = Simulator()
    sim.submit_cpu(1000)
    sim.time.sleep(0.001)
    rates_mhz = []
    for _ in range(7):
        rates_mhz.append(sim.true_clocks().cpu_mhz)
        sim.time.sleep(0.004)
    assert (rates_mhz[0], rates_mhz[-1]) == (102, 1734)
    assert all(low <= high <= 2 * low for low, high in zip(rates_mhz, rates_mhz[1:]))


def test_mainline_schedutil_starts_a_thread_at_the_rate_that_it_last_needed():
    sim = Simulator("orin-nano")
    first_ms = sim.run_cpu(200)
    sim.time.sleep(1)
    assert sim.true_clocks().cpu_mhz == 729.6
    assert sim.run_cpu(200) == pytest.approx(200)
    assert first_ms > 220


def test_the_rail_goes_off_after_half_a_second_and_the_memory_follows():
    sim = Simulator()
    sim.infer("resnet152")
    sim.time.sleep(0.49)
    assert sim.true_clocks() == (1600, 998.4, 102)
    sim.time.sleep(0.02)
    assert sim.true_clocks() == (68, 76.8, 102)


def test_back_to_back_work_runs_at_the_top_clocks():
    sim = Simulator(noise=0)
    first_ms, second_ms = sim.infer("resnet152"), sim.infer("resnet152")
    assert second_ms == pytest.approx(229.93, abs=0.01)
    assert second_ms < first_ms < 1.3 * second_ms


def test_an_idle_orin_rests_on_its_cpu_floor_and_the_memory_rate_that_was_measured():
    assert Simulator("orin-nano").true_clocks() == (2133, 306, 729.6)
    assert Simulator("orin-nano", assumptions=CAUTIOUS).true_clocks() == (204, 306, 729.6)


def test_the_governors_stay_inside_lowered_limits():
    sim = Simulator("nano")
    sim.events.nvpmodel("5W")
    sim.infer("resnet152")
    assert sim.true_clocks() == (1600, 614.4, 921.6)


@pytest.mark.parametrize(
    ("gpu_mhz", "cpu_mhz", "emc_mhz"), [(460.8, 102, 1600), (384, 102, 1331.2), (76.8, 1224, 1065.6)]
)
def test_the_gpu_and_the_cpu_set_floors_under_the_memory_clock(gpu_mhz, cpu_mhz, emc_mhz):
    sim = Simulator()
    write(sim, f"{GPU}/device/railgate_enable", 0)
    write(sim, f"{GPU}/min_freq", round(gpu_mhz * 1e6))
    write(sim, f"{CPU}/scaling_min_freq", cpu_mhz * 1000)
    sim.time.sleep(0.02)
    assert sim.true_clocks().emc_mhz == emc_mhz


@pytest.mark.parametrize(("low_voltage_mhz", "emc_mhz"), [(307.2, 1331.2), (537.6, 68)])
def test_an_idle_gpu_at_its_lowest_voltage_sets_no_memory_floor(low_voltage_mhz, emc_mhz):
    sim = Simulator(assumptions=Assumptions(gpu_low_voltage_mhz=low_voltage_mhz))
    write(sim, f"{GPU}/device/railgate_enable", 0)
    write(sim, f"{GPU}/min_freq", 384000000)
    sim.time.sleep(0.02)
    assert sim.true_clocks().emc_mhz == emc_mhz


def test_switch_times_can_be_varied():
    sim = Simulator(assumptions=Assumptions(switch_time_scale=3))
    write(sim, f"{GPU}/min_freq", 384000000)
    assert sim.time.now_s() == pytest.approx(0.015)


def test_the_activity_monitor_raises_the_memory_clock_for_traffic_alone():
    sim = Simulator()
    write(sim, f"{GPU}/max_freq", 76800000)
    write(sim, f"{CPU}/scaling_max_freq", 408000)
    write(sim, f"{GPU}/device/emc3d_ratio", 0)
    sim.slowdown = 100
    sim.submit("vgg19")
    sim.time.sleep(20)
    assert sim.true_clocks().emc_mhz == 408  # the CPU's floor is enough
    write(sim, f"{CPU}/scaling_max_freq", 102000)
    sim.time.sleep(20)
    assert sim.true_clocks().emc_mhz >= 204  # the CPU's floor would be 68
    assert read(sim, "/sys/kernel/actmon_avg_activity/mc_all") > 100000


def test_no_event_is_left_once_idle():
    sim = Simulator()
    sim.infer("vgg19")
    sim.time.sleep(30)
    with sim.files as machine:
        assert machine.next_event_s == math.inf


def test_looking_does_not_change_the_outcome():
    def run(look_every_s):
        sim = Simulator(seed=3)
        sim.time.repeat(look_every_s, lambda: read(sim, f"{GPU}/cur_freq"))
        latencies_ms = []
        for gap_s in (0, 0.03, 0.2, 0.6, 4, 0.1, 0):
            sim.time.sleep(gap_s)
            latencies_ms.append(sim.infer("vgg19"))
        return [*latencies_ms, sim.energy_mj()]

    assert run(0.0037) == pytest.approx(run(1e6), rel=1e-6)
