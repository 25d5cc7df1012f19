import math

import pytest

from governor.sim.simulator import Simulator
from tests.sim.paths import GPU, pin_tx1, write


def pinned(cpu_mhz=1734):
    sim = Simulator(noise=0)
    pin_tx1(sim, 1600, 998.4, cpu_mhz)
    sim.time.sleep(1)
    return sim


def ticks(sim):
    rows = (line.split() for line in sim.files.read("/proc/stat").splitlines() if line.startswith("cpu"))
    return {name: (int(user), int(idle)) for name, user, _, _, idle, *_ in rows}


def status(sim):
    return sim.files.read(f"{GPU}/device/power/runtime_status")


def test_latency_is_proportional_to_the_work():
    sim = pinned()
    assert sim.infer("vgg19", 2.5) == pytest.approx(2.5 * sim.infer("vgg19"))


@pytest.mark.parametrize("size", [0, -1, math.nan, math.inf, 1e9])
def test_an_absurd_size_is_refused(size):
    with pytest.raises(ValueError, match="work must be"):
        Simulator().submit("vgg19", size)
    with pytest.raises(ValueError, match="ms must be"):
        Simulator().submit_cpu(size)


def test_cpu_work_follows_the_clock():
    assert pinned(408).run_cpu(100) == pytest.approx(100 * 1734 / 408)


@pytest.mark.parametrize(("threads", "ms"), [(4, 100), (6, 150)])
def test_threads_share_the_cores(threads, ms):
    sim = pinned()
    jobs = [sim.submit_cpu(100) for _ in range(threads)]
    sim.time.sleep(1)
    assert [job.latency_ms for job in jobs] == pytest.approx([ms] * threads)


@pytest.mark.parametrize(("spins", "ms"), [(True, 125), (False, 100)])
def test_an_inference_that_waits_for_the_gpu_takes_a_core_only_if_it_spins(spins, ms):
    sim = pinned()
    sim.submit("resnet152", spins=spins)
    sim.time.sleep(0.05)
    for _ in range(3):
        sim.submit_cpu(1000)
    assert sim.run_cpu(100) == pytest.approx(ms)


def test_crowded_cores_slow_the_host_part_of_an_inference():
    sim = pinned()
    alone_ms = sim.infer("resnet152")
    for _ in range(7):
        sim.submit_cpu(1000)
    assert sim.infer("resnet152", spins=False) == pytest.approx(1.15 * alone_ms)


def test_each_busy_core_draws_the_same_power():
    def energy_mj(threads):
        sim = pinned()
        for _ in range(threads):
            sim.submit_cpu(500)
        sim.time.sleep(1)
        return sim.energy_mj()

    assert energy_mj(3) - energy_mj(0) == pytest.approx(3 * (energy_mj(1) - energy_mj(0)))
    assert energy_mj(1) > energy_mj(0) + 100


def test_cpu_work_raises_the_cpu_and_the_memory_but_leaves_the_gpu_off():
    sim = Simulator()
    sim.submit_cpu(2000)
    sim.time.sleep(1)
    assert (sim.true_clocks(), status(sim)) == ((1600, 76.8, 1734), "suspended\n")


def test_proc_stat_counts_whole_ticks_and_sums_before_it_cuts():
    sim = pinned()
    sim.submit_cpu(109)
    sim.run_cpu(109)
    assert sim.files.read("/proc/stat").startswith("cpu  21 0 0 ")
    assert [user for user, _ in ticks(sim).values()] == [21, 10, 10, 0, 0]


def test_an_offline_core_leaves_proc_stat_and_stops_counting():
    sim = Simulator()
    sim.time.sleep(1)
    write(sim, "/sys/devices/system/cpu/cpu2/online", 0)
    sim.time.sleep(1)
    assert ticks(sim) == {"cpu": (0, 700), "cpu0": (0, 200), "cpu1": (0, 200), "cpu3": (0, 200)}


def test_reading_the_load_keeps_a_powered_gpu_on_but_wakes_none():
    sim = Simulator()
    sim.infer("vgg19")
    for _ in range(5):
        sim.time.sleep(0.4)
        sim.files.read(f"{GPU}/device/load")
    sim.time.sleep(0.49)
    assert status(sim) == "active\n"
    sim.time.sleep(0.02)
    assert (sim.files.read(f"{GPU}/device/load"), status(sim)) == ("0\n", "suspended\n")
