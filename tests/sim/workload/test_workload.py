import statistics

import pytest

from governor.base.errors import InputError
from governor.base.names import BOARD_NAMES
from governor.model.clocks import Clocks, Steps
from governor.model.profile import Point
from governor.sim.simulator import Simulator
from governor.sim.workload.assumptions import CAUTIOUS, DEFAULT, Assumptions
from tests.sim.paths import GPU, pin_tx1, write

TOP = Clocks(1600, 998.4, 1734)


@pytest.fixture
def sim():
    """At the top clocks, with no noise."""
    sim = Simulator(noise=0)
    pin_tx1(sim, *TOP)
    return sim


def point(emc_mhz, gpu_mhz, *latencies_ms, cpu_mhz=0, **rest):
    return Point(emc_mhz=emc_mhz, gpu_mhz=gpu_mhz, cpu_mhz=cpu_mhz, latencies_ms=list(latencies_ms), **rest)


@pytest.mark.parametrize(("model", "latency_ms", "energy_mj"), [("resnet152", 229.9, 880.4), ("vgg19", 158.9, 608.5)])
def test_the_published_figures_hold_at_the_top_clocks(sim, model, latency_ms, energy_mj):
    before_mj = sim.energy_mj()
    assert sim.infer(model) == pytest.approx(latency_ms, abs=0.05)
    assert sim.energy_mj() - before_mj == pytest.approx(energy_mj, abs=0.05)


@pytest.mark.parametrize("assumptions", [DEFAULT, CAUTIOUS])
def test_the_published_formulas_hold_at_the_top_cpu_clock(assumptions):
    sim = Simulator(assumptions=assumptions)
    latency_ms, power_w, _ = sim.truth("vgg19", Clocks(408, 307.2, 1734))
    assert latency_ms == pytest.approx(110 * 0.408**-1.296 + 99 * 0.3072**-0.629)
    assert power_w == pytest.approx(0.152 * 0.408**3 + 1.115 * 0.3072**3 + 2.097)


@pytest.mark.parametrize("board", BOARD_NAMES)
def test_each_faster_clock_is_quicker_and_idles_higher(board):
    sim = Simulator(board)
    steps = Steps(sim.spec.emc_mhz, sim.spec.gpu_mhz, sim.spec.cpu_mhz[::3])
    for clocks in steps:
        latency_ms, power_w, idle_w = sim.truth("resnet152", clocks)
        assert 1 < idle_w < power_w
        for axis, top_mhz in zip(clocks._fields, steps.top):
            if getattr(clocks, axis) < top_mhz:
                faster = sim.truth("resnet152", clocks._replace(**{axis: top_mhz}))
                assert (faster[0] < latency_ms, faster[2] > idle_w) == (True, True)


def test_cautious_assumptions_keep_only_the_idle_terms_that_were_measured():
    def idle_rises_w(board):
        sim = Simulator(board, assumptions=CAUTIOUS)
        top, lowest = sim.spec.top, (sim.spec.emc_mhz[0], sim.spec.gpu_mhz[0], sim.spec.cpu_mhz[0])
        slower = (top._replace(**{axis: rate_mhz}) for axis, rate_mhz in zip(top._fields, lowest))
        return [sim.truth("vgg19", top)[2] - sim.truth("vgg19", clocks)[2] for clocks in slower]

    assert idle_rises_w("tx1") == [0, 0, 0]
    assert idle_rises_w("orin-nano") == pytest.approx([1.53, 0.5, 0])


@pytest.mark.parametrize("bad", [{"host_share": -0.1}, {"waiting_core_share": 2}, {"idle_wakeup_ms": 0}])
def test_absurd_assumptions_are_refused(bad):
    with pytest.raises(ValueError, match="must be from"):
        Assumptions(**bad)


def test_noise_is_seeded_and_as_wide_as_asked():
    def run(seed):
        sim = Simulator(seed=seed)
        pin_tx1(sim, *TOP)
        return sorted(sim.infer("vgg19") for _ in range(2000))

    latencies_ms = run(1)
    assert run(1) == latencies_ms != run(2)
    assert statistics.stdev(latencies_ms) / 158.9 == pytest.approx(0.02, rel=0.05)
    assert latencies_ms[1979] == pytest.approx(Simulator().true_latency_ms("vgg19", TOP, 99), rel=0.005)


def test_a_change_in_mid_inference_counts_from_when_it_takes_effect(sim):
    job = sim.submit("resnet152")
    sim.time.sleep(0.095)
    write(sim, f"{GPU}/min_freq", 307200000)
    write(sim, f"{GPU}/max_freq", 307200000)
    sim.wait(job)
    fast_ms, slow_ms = (sim.truth("resnet152", TOP._replace(gpu_mhz=rate))[0] for rate in (998.4, 307.2))
    host_ms = DEFAULT.host_share * fast_ms
    assert job.latency_ms == pytest.approx(100 + (fast_ms - 100) * (slow_ms - host_ms) / (fast_ms - host_ms))
    assert sim.time.now_s() == pytest.approx(job.end_s)


def test_a_waiter_notices_a_job_that_was_sped_up(sim):
    sim.events.throttle(emc_mhz=102)
    sim.time.repeat(0.1, sim.events.throttle)
    job = sim.submit("vgg19")
    sim.wait(job)
    assert job.latency_ms < 260
    assert sim.time.now_s() - job.end_s <= 0.01


def test_overlapping_jobs_share_the_gpu(sim):
    long, short = sim.submit("resnet152"), sim.submit("vgg19")
    sim.wait(long, short, until_s=sim.time.now_s() + 0.1)
    assert not short.done
    sim.wait(long, short)
    assert (short.done, long.done) == (True, False)
    sim.time.sleep(5)
    # The GPU is busy from the end of the shorter host part, and is the short job's alone until the longer one ends.
    long_host_ms = DEFAULT.host_share * 229.9
    expected_ms = 2 * 158.9 - long_host_ms, 158.9 + 229.9 - long_host_ms
    assert (short.latency_ms, long.latency_ms) == pytest.approx(expected_ms, abs=0.1)


def test_a_slowdown_applies_to_work_that_is_running(sim):
    job = sim.submit("vgg19")
    sim.time.sleep(0.1)
    sim.slowdown = 2
    sim.wait(job)
    assert job.latency_ms == pytest.approx(100 + 2 * 58.9, abs=0.1)


def test_an_unknown_model_lists_the_known_ones(sim):
    with pytest.raises(InputError, match="resnet152, vgg19"):
        sim.infer("yolo")


def test_a_sweep_is_exact_at_its_points_and_a_power_law_between_them(sim):
    rows = [(400, 200, 80, 2), (400, 800, 40, 3), (1600, 200, 20, 4), (1600, 800, 22, 5)]
    sim.add_sweep("net", [point(emc, gpu, latency_ms, power_w=power_w) for emc, gpu, latency_ms, power_w in rows])
    for emc, gpu, latency_ms, power_w in rows:
        assert sim.truth("net", Clocks(emc, gpu, 1734))[:2] == pytest.approx((latency_ms, power_w))
    assert sim.truth("net", Clocks(800, 200, 1734))[0] == pytest.approx(40)
    assert sim.truth("net", Clocks(200, 200, 1734))[0] == pytest.approx(160)
    assert sim.truth("net", Clocks(400, 200, 102))[0] > 80  # the sweep has no CPU axis, so the assumed one applies
    assert sim.infer("net") == pytest.approx(22)  # a rising edge is not extended


def test_a_sweep_with_no_idle_power_takes_the_boards():
    sim = Simulator("nano")
    sim.add_sweep("net", [point(1600, 921.6, 25, power_w=8)])
    assert 2 < sim.truth("net", sim.spec.top)[2] < 2.4


def test_a_sweep_with_several_cpu_rates_gives_its_own_host_part(sim):
    sim.add_sweep("net", [point(1600, 998.4, 100, cpu_mhz=1734), point(1600, 998.4, 160, cpu_mhz=867)])
    sim.submit("net")
    loads = []
    for wait_s in (0.059, 0.002):
        sim.time.sleep(wait_s)
        loads.append(sim.files.read(f"{GPU}/device/load"))
    assert loads == ["0\n", "1000\n"]


def test_a_sweep_replays_its_samples_in_order(sim):
    samples_ms = [10 + index % 7 for index in range(30)]
    sim.add_sweep("net", [point(1600, 998.4, *samples_ms), point(800, 998.4, *[50] * 30)])
    assert [sim.infer("net") for _ in range(60)] == pytest.approx(samples_ms * 2)
    assert sim.true_latency_ms("net", TOP, 99) == pytest.approx(16)


def test_power_averaged_over_a_period_comes_back_at_that_period(sim):
    sim.add_sweep("net", [point(1600, 998.4, 10, power_w=8, busy_fraction=0.25)])
    before_mj = sim.energy_mj()
    sim.infer("net")
    sim.time.sleep(0.03)
    assert sim.energy_mj() - before_mj == pytest.approx(8 * 40)
