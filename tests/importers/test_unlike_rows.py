"""Rows that are not repeats of each other, and latencies that are not what their header says."""

import random

import pytest

from governor.importers.sweep_table import import_sweep
from tests.importers.samples import table

TRUE_MS = {306: 40, 510: 30, 816: 22, 1020: 20}


@pytest.fixture
def sweep(write):
    def sweep(header, rows_at, **options):
        rows = [[gpu, *row] for gpu, latency_ms in TRUE_MS.items() for row in rows_at(latency_ms)]
        return import_sweep(write(table(["gpu_mhz", *header], rows)), **options)

    return sweep


@pytest.fixture
def noisy():
    rng = random.Random(0)
    return lambda latency_ms, spread=0.02: round(latency_ms * rng.lognormvariate(0, spread), 4)


@pytest.mark.parametrize("batches", [(1, 2), range(1, 21), range(100, 0, -1)])
def test_any_number_of_batch_sizes_is_a_fault(sweep, noisy, batches):
    (fault,) = sweep(["batch", "latency_ms"], lambda ms: [[size, noisy(ms * size)] for size in batches]).faults
    assert "--where batch=" in fault


def test_a_setting_that_is_spread_over_several_columns_is_found_in_noise(sweep, noisy):
    def rows_at(ms):
        return [[*(int(core < n) for core in range(4)), noisy(ms * (1 + 1 / n), 0.2)] for n in (1, 2, 3, 4) * 5]

    found = sweep(["core0", "core1", "core2", "core3", "latency_ms"], rows_at)
    assert "--where core1=" in " ".join(found.faults + found.warnings)


def test_counters_and_results_are_no_settings(sweep, noisy):
    def rows_at(ms):
        times_ms = [noisy(ms, 0.05) for _ in range(60)]
        return [[index, index % 3, each, round(1000 / each)] for index, each in enumerate(times_ms)]

    found = sweep(["frame", "camera", "latency_ms", "fps"], rows_at)
    assert found.faults + found.warnings == []


def test_two_models_with_no_label_are_warned_of(sweep, noisy):
    (warning,) = sweep(["latency_ms"], lambda ms: [[noisy(ms * size)] for size in (1, 1.8) * 10]).warnings
    assert "varies widely" in warning


@pytest.mark.parametrize("cold_ms", [[900], [900, 400], [900, 15, 400, 300], [90] * 9])
def test_a_warm_up_of_any_length_is_left_out_with_its_power(sweep, noisy, cold_ms):
    def rows_at(ms):
        rows = [*([each, 2] for each in cold_ms), *([noisy(ms), 6] for _ in range(20))]
        return [[index, *row] for index, row in enumerate(rows)]

    found = sweep(["frame", "latency_ms", "power_w"], rows_at)
    assert [(len(point.latencies_ms), point.power_w) for point in found.points] == [(20, 6)] * 4
    assert (found.faults, len(found.warnings)) == ([], 1)


def test_each_visit_to_a_step_has_its_own_warm_up(write):
    rows = [[gpu, each] for _ in range(2) for gpu, ms in TRUE_MS.items() for each in (900, ms, ms, ms)]
    found = import_sweep(write(table(["gpu_mhz", "latency_ms"], rows)))
    assert [point.latencies_ms for point in found.points] == [[ms] * 6 for ms in TRUE_MS.values()]


def test_a_slow_inference_later_on_stays(sweep):
    assert max(sweep(["latency_ms"], lambda ms: [[ms]] * 3 + [[99]] + [[ms]] * 20).points[0].latencies_ms) == 99


def test_a_short_first_experiment_is_not_taken_for_a_warm_up(sweep, noisy):
    (fault,) = sweep(["net", "latency_ms"], lambda ms: [["big", noisy(3 * ms)]] * 4 + [["small", ms]] * 12).faults
    assert "--where net=small" in fault


@pytest.mark.parametrize(
    ("header", "row_at", "unit"),
    [
        ([], lambda ms: [ms / 1000], "s"),
        (["FPS"], lambda ms: [ms / 100, 100 / ms], "s"),
        (["throughput"], lambda ms: [ms * 1000, 950 / ms], "us"),
        (["start", "end"], lambda ms: [ms * 1000, "14:00:00", "14:00:08"], "us"),
    ],
)
def test_a_latency_that_cannot_be_in_its_unit(sweep, header, row_at, unit):
    arguments = ["latency_ms", *header], lambda ms: [row_at(ms)]
    (fault,) = sweep(*arguments).faults
    assert f"--column latency=latency_ms:{unit}." in fault
    assert not sweep(*arguments, columns={"latency": f"latency_ms:{unit}"}).faults


def test_a_running_mean_of_latency(sweep, noisy):
    def rows_at(ms):
        times_ms = [noisy(ms) for _ in range(80)]
        return [[sum(times_ms[:count]) / count] for count in range(1, 81)]

    (fault,) = sweep(["avg_latency_ms"], rows_at).faults
    assert "running mean" in fault


def test_a_latency_that_settles_is_no_running_mean(sweep, noisy):
    assert not sweep(["latency_ms"], lambda ms: [[noisy(ms * (1 + 0.88**row / 10), 5e-4)] for row in range(40)]).faults


def test_batch_sizes_in_order_are_not_blamed_on_a_running_mean(sweep):
    (fault,) = sweep(["batch", "latency_ms"], lambda ms: [[size, ms * size] for size in range(1, 21)]).faults
    assert "--where batch=" in fault
