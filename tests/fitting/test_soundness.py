import numpy as np
import pytest

from governor.fitting.soundness import faults, odd_step
from governor.importers.sweep_table import read_sweep
from governor.model.clocks import Steps
from tests.fitting.boards import STEPS, changed, fit, measure, overlapping

FEW = Steps.of((408, 1065.6, 1600), (153.6, 460.8, 768, 998.4), (1734,))


def scaled(points, factors):
    return [
        changed(point, latencies_ms=[factor * each for each in point.latencies_ms])
        for point, factor in zip(points, factors)
    ]


def test_a_noisy_sweep_is_sound():
    assert faults(fit(measure(overlapping, FEW, samples=9, noise=0.1))) == []


def test_a_latency_that_ignores_the_clocks_is_sound():
    assert faults(fit(measure(lambda clocks: (20, 5), FEW, noise=0.02))) == []


@pytest.mark.parametrize("fixed_ms", [0, 200])
def test_a_rate_taken_for_a_latency(fixed_ms):
    (fault,) = faults(fit(measure(lambda clocks: (1000 / (fixed_ms + overlapping(clocks)[0]), 5), FEW)))
    assert "Slower clocks are faster" in fault
    assert "probably a rate" in fault


def test_a_run_that_was_cut_short_is_named():
    (fault,) = faults(fit(scaled(measure(overlapping, FEW), [0.1, *[1] * 11])))
    assert "ms at EMC 408, GPU 153.6, CPU 1734 MHz, but" in fault
    assert "cut short" in fault


def test_power_that_no_form_follows():
    rng = np.random.default_rng(0)
    points = [changed(point, power_w=rng.uniform(2, 20)) for point in measure(overlapping, FEW)]
    assert "fit of power is off by" in faults(fit(points))[0]


def test_latency_that_no_form_follows():
    chequered = [1.4 if (index + index // 6) % 2 else 1 for index in range(24)]
    (fault,) = faults(fit(scaled(measure(overlapping, STEPS, power=False), chequered)))
    assert "fit of latency is off by" in fault


@pytest.mark.parametrize(("first", "place"), [(0, "a typical step"), (11, str(FEW.top))])
def test_pooled_cold_starts(first, place):
    points = measure(overlapping, FEW, samples=9, noise=0.01)
    points[first:] = [changed(point, latencies_ms=[900, 800, *point.latencies_ms]) for point in points[first:]]
    (fault,) = faults(fit(points))
    assert f"at {place}. Unlike inferences" in fault


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["sweeps/orin-nano-gemm-proxy", "sweeps/tx2-xception-200px", "boards/tx2-hsto-three-clocks"]
)
def test_rough_public_sweeps_are_sound(shared_data, name):
    assert faults(fit(read_sweep(shared_data / f"{name}.csv"))) == []


def test_energy_taken_for_power():
    points = measure(overlapping, FEW)
    (fault,) = faults(fit([changed(point, power_w=2 + point.mean_ms / 50) for point in points]))
    assert "Higher clocks draw less power" in fault


def test_one_point_whose_power_is_of_another_moment():
    points = measure(overlapping, FEW)
    assert "draw less power" in faults(fit([*points[:-1], changed(points[-1], power_w=2.5)]))[-1]


def test_a_cold_run_at_the_lowest_clocks_is_steeper_than_they_are():
    steps = Steps.of((1600,), STEPS.gpu_mhz, (1734,))
    (fault,) = faults(fit(scaled(measure(overlapping, steps), [2, 1, 1, 1, 1, 1])))
    assert "more than the clocks can explain" in fault


def test_a_slow_run_at_the_top_is_named():
    points = measure(overlapping, FEW)
    assert not list(odd_step(points))
    (doubt,) = odd_step(scaled(points, [*[1] * 11, 1.7]))
    assert doubt.startswith(str(FEW.top))
