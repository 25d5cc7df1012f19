"""The accuracy bar, on a few of the trials that scripts/bench_accuracy.py runs."""

import numpy as np
import pytest

from governor.importers.sweep_table import read_sweep
from scripts import bench_accuracy as bench


def assert_within_the_bar(trial):
    assert np.median(trial.latency) <= 1
    assert trial.latency.max() <= 3
    assert not trial.power.max() > 8
    assert trial.auto.misses == 0
    assert trial.auto.excess_percent <= 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["orin-nano-mobilenetv2", "orin-nano-vit-small", "orin-nx-mobilenetv2-33hz"])
def test_a_dozen_points_of_a_real_dnn_sweep_are_enough(shared_data, name):
    for trial in bench.run_trials([bench.load_sweep(shared_data / "sweeps" / f"{name}.csv")] * 3, with_corners=True):
        assert_within_the_bar(trial)
        assert trial.latency.max() < trial.paper_latency.max()


@pytest.mark.parametrize("name", ["backpropForward", "convolutionSeparable", "matrixMulShared"])
def test_a_dozen_points_predict_real_busy_power(shared_data, name):
    (trial,) = bench.run_trials([bench.load_sweep(shared_data / "sweeps" / f"gtx980-{name}.csv")], with_corners=True)
    assert trial.power.max() <= 8
    assert trial.auto.misses == 0
    assert trial.auto.excess_percent <= 2


def test_a_real_kernel_that_is_slower_at_the_top_memory_rate_is_planned_by_its_measurements(shared_data):
    sweep = bench.load_sweep(shared_data / "sweeps" / "orin-nano-gemm-proxy.csv")
    trial = bench.run_trial(sweep, sweep.points[1:])
    assert trial.auto.misses == 0
    assert trial.auto.excess_percent <= 2


def test_boards_with_the_steps_of_a_tx2_and_power_that_follows_the_work():
    trials = bench.run_trials([bench.synthetic_sweep(physics, seed=0) for physics in bench.PHYSICS], with_corners=True)
    assert max(np.median(trial.latency) for trial in trials) <= 1
    assert max(trial.power.max() for trial in trials) <= 8
    assert sum(trial.auto.misses for trial in trials) == 0
    # Single boards can be a little over (docs/evidence/accuracy.md): the best of many noisy steps is a lucky one.
    assert np.mean([trial.auto.excess_percent for trial in trials]) <= 2


@pytest.mark.parametrize("name", ["mobilenetv2", "vit-small"])
def test_fifty_samples_a_step_keep_the_later_ones_within_one_per_cent_of_misses(shared_data, name):
    late_percent, _ = bench.replay(read_sweep(shared_data / "samples" / f"orin-nano-{name}-per-inference.csv"), 99)
    assert late_percent <= 1
