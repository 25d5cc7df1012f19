import pytest

from governor.importers.sweep_table import read_sweep
from governor.sim.workload.assumptions import DEFAULT
from governor.sim.workload.measured import host_kilocycles
from scripts.bench_simulator import Check, power_levels, savings, stock_orin


def test_an_error_favours_the_side_that_it_helps():
    favoured = [Check("rise", 1, simulated, "governor").cells()[4] for simulated in (1.2, 1.01, 0.8)]
    assert favoured == ["governor", "neither", "stock"]


def test_a_saving_counts_only_steps_and_baselines_that_keep_the_deadline():
    costs = [(10, 100), (15, 80), (30, 60)]
    assert savings(costs, costs[1], [1.1, 2, 3]) == pytest.approx([0, 0.25])


def test_the_default_host_share_is_the_middle_one_of_the_three_measured(shared_data):
    shares = []
    for size in (200, 400, 800):
        points = read_sweep(shared_data / f"sweeps/tx2-xception-{size}px.csv")
        typical_ms = {point.clocks: point.latencies_ms[0] for point in points}
        shares.append(host_kilocycles(typical_ms) / 2035.2 / min(typical_ms.values()))
    assert sorted(shares)[1] == pytest.approx(DEFAULT.host_share, abs=0.005)


def test_idle_power_agrees_with_its_sources(shared_data):
    sources = [check for check in power_levels(shared_data) if check.source]
    assert len(sources) == 4
    assert [check.simulated for check in sources] == pytest.approx([check.real for check in sources], rel=0.03)


def test_the_stock_gpu_governor_settles_where_a_real_orin_did(shared_data):
    (check,) = (check for check in stock_orin(shared_data) if check.what.endswith("GPU MHz"))
    assert check.simulated == check.real
