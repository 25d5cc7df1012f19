"""Columns whose names could mean several things."""

import itertools

import pytest

from governor.board.catalog import steps_for
from governor.board.types import LOWEST_EMC_FLOOR_MHZ
from governor.importers.sweep_table import import_sweep
from tests.importers.samples import table

TRUE = {306: (40, 5), 510: (30, 6), 816: (22, 8), 1020: (20, 10)}


@pytest.fixture
def sweep(write):
    def sweep(header, row_at, repeats=1, **options):
        steps = [(gpu, *each) for gpu, each in TRUE.items() for _ in range(repeats)]
        rows = [[gpu, *row_at(ms, watts, index)] for index, (gpu, ms, watts) in enumerate(steps)]
        board_steps = steps_for("orin-nano", LOWEST_EMC_FLOOR_MHZ)
        return import_sweep(write(table(["gpu_mhz", *header], rows)), board_steps=board_steps, **options)

    return sweep


@pytest.mark.parametrize("header", [("duration_s", "avg_latency_ms"), ("runtime_s", "mean inference time (ms)")])
def test_a_latency_is_taken_before_a_duration(sweep, header):
    assert [point.mean_ms for point in sweep(header, lambda ms, *_: [60, ms]).points] == [40, 30, 22, 20]


def test_a_duration_is_taken_before_the_number_of_an_inference(sweep):
    assert sweep(["inference", "duration_ms"], lambda ms, _, index: [index, ms]).points[0].mean_ms == 40


@pytest.mark.parametrize(
    ("header", "other"),
    [(["duration_s", "fps"], lambda ms: 1000 / ms), (["total_inference_time_s", "frames"], lambda _: 200)],
)
def test_the_time_of_a_whole_run_is_a_fault_unless_it_is_named(sweep, header, other):
    (fault,) = sweep(header, lambda ms, *_: [ms / 5, other(ms)]).faults
    assert "whole run" in fault
    assert not sweep(header, lambda ms, *_: [ms / 5, other(ms)], columns={"latency": header[0]}).faults


def test_a_slow_models_mean_beside_a_count_is_sound(sweep):
    assert not sweep(["latency_s", "iterations"], lambda ms, *_: [ms / 5, 200]).faults


@pytest.mark.parametrize(("header", "least", "field"), [("cpu", 20, "cpu"), ("mem", 2000, "emc")])
def test_a_load_or_an_amount_is_no_clock(sweep, header, least, field):
    (fault,) = sweep([header, "latency_ms"], lambda ms, _, index: [least + 3 * index, ms], repeats=3).faults
    assert f"--column {field}=." in fault


def test_a_bare_header_over_real_rates_is_a_clock(sweep):
    assert not sweep(["cpu", "latency_ms"], lambda ms, _, index: [(730, 960, 1190, 1510)[index], ms]).faults


def test_a_running_mean_of_power_is_a_fault(sweep):
    totals_w = list(itertools.accumulate(watts for _, watts in TRUE.values() for _ in range(20)))
    header = ["latency_ms", "power_avg_w"]
    (fault,) = sweep(header, lambda ms, _, index: [ms, totals_w[index] / (index + 1)], repeats=20).faults
    assert "running mean" in fault
    assert not sweep(header, lambda ms, watts, index: [ms, watts + index / 1000], repeats=20).faults


def test_models_that_were_measured_at_different_clocks_are_a_fault(sweep):
    (fault,) = sweep(["model", "latency_ms"], lambda ms, _, index: ["ab"[index // 2], ms]).faults
    assert "--where model=a" in fault
    assert not sweep(["model", "latency_ms"], lambda ms, _, index: [("net.", "Net", "net", "net")[index], ms]).faults


@pytest.mark.parametrize(
    ("header", "sound", "failed"),
    [("status", "ok", "TIMEOUT"), ("success", "True", "False"), ("exit_code", "0", "137")],
)
def test_rows_of_failed_runs_are_a_fault(sweep, header, sound, failed):
    arguments = [header, "latency_ms"], lambda ms, _, index: [sound if index else failed, ms]
    (fault,) = sweep(*arguments).faults
    assert f"--where {header}={sound}." in fault
    assert not sweep(*arguments, where={header: sound}).faults


def test_a_column_of_another_clocks_rates_is_a_fault(write):
    path = write(table(["emc_mhz", "gpu_mhz", "latency_ms"], [[306, 2133, 40], [510, 3199, 30]]))
    (fault,) = import_sweep(path, board_steps=steps_for("orin-nano", LOWEST_EMC_FLOOR_MHZ)).faults
    assert "'gpu_mhz' holds this board's EMC rates" in fault


@pytest.mark.parametrize("rate", ["images_per_sec", "throughput (img/s)"])
def test_any_rate_of_frames_shows_a_share_of_a_batch(sweep, rate):
    (fault,) = sweep(["batch", "latency_ms", rate], lambda ms, *_: [8, ms / 8, 8000 / ms]).faults
    assert "share of a batch" in fault


@pytest.mark.parametrize(
    ("header", "row_at"),
    [
        (["batch", "fps"], lambda ms, index: [index + 2, 1000 / ms]),
        (["tokens_per_s"], lambda ms, _: [1024_000 / ms]),
        (["stage"], lambda _, index: [("coarse", "fine")[index % 2]]),
    ],
)
def test_columns_that_only_look_like_evidence(sweep, header, row_at):
    assert not sweep(["latency_ms", *header], lambda ms, _, index: [ms, *row_at(ms, index)]).faults
