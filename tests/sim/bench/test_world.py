import pytest

from governor.model.profile import Point
from governor.sim.bench.world import World


@pytest.mark.parametrize("cpu_rates_mhz", [(806.4, 1420.8), (1420.8,), (1500,)])
def test_not_even_stock_leaves_the_rates_of_a_sweep(cpu_rates_mhz):
    sweep = [
        Point(emc_mhz=emc, gpu_mhz=gpu, cpu_mhz=cpu, latencies_ms=[100 + 1e5 / emc + 1e5 / gpu + 1e4 / cpu])
        for emc in (800, 1600)
        for gpu in (420.75, 930.75)
        for cpu in cpu_rates_mhz
    ]
    world, seen = World("tx2", "net", sweep), set()
    with world.boot() as (simulator, _):
        simulator.time.repeat(0.01, lambda: seen.add(simulator.true_clocks()))
        simulator.infer("net")
        simulator.time.sleep(5)
    ranges = [(800, 1600), (420.75, 930.75), (cpu_rates_mhz[0], cpu_rates_mhz[-1])]
    assert [(min(rates), max(rates)) for rates in zip(*seen)] == ranges
    assert list(zip(world.steps.bottom, world.steps.top)) == ranges
