"""Whole imports of made-up files that hold something other than what they seem to, and of sound ones like them."""

import itertools
import random

import pytest

from governor.base.errors import InputError
from governor.importers.import_profile import ImportRequest, import_profile
from tests.importers.samples import table

TRUE = {306: (46.7, 5.54), 408: (36.0, 5.96), 612: (25.3, 7.16), 816: (20.0, 8.84), 1020: (16.8, 11.0)}
TIMED = [[gpu, ms, 20 * index + 1.7e9, 20 * index + 10 + 1.7e9] for index, (gpu, (ms, _)) in enumerate(TRUE.items())]


@pytest.fixture
def load(write):
    def load(header, rows, log=None, **options):
        path, log = write(table(header, rows)), log and write("\n".join(log) + "\n", "power.log")
        request = ImportRequest(path, "net", "orin-nano", "gpu", None, None, {}, {}, None, log, {}, None)
        return import_profile(request._replace(**options), lambda warning: None)

    return load


def rows(cells_at, passes=(None,)):
    """`cells_at` gives a step's rows, as latency, power and other cells. The first two get 1% of noise."""
    rng = random.Random(0)
    return [
        [gpu, round(ms * rng.gauss(1, 0.01), 3), round(watts * rng.gauss(1, 0.01), 3), *others]
        for each in passes
        for gpu, true in TRUE.items()
        for ms, watts, *others in cells_at(*true, each)
    ]


def header(*others):
    return ["gpu_mhz", "latency_ms", "power_w", *others]


def tegrastats(gpu, watts, load=99):
    return f"RAM 2100/7620MB CPU [9%@1728] EMC_FREQ 20%@3199 GR3D_FREQ {load:.0f}%@[{gpu}] VDD_IN {1000 * watts:.0f}/1"


@pytest.mark.parametrize(
    ("others", "cells_at", "passes", "cause"),
    [
        (["Model Name"], lambda ms, w, p: [(ms * (1 + p / 6), w, p)], (0, 1), "latency depends on 'Model Name'"),
        (["f_arm"], lambda ms, w, p: [(ms * (1 + p / 3), w, p)] * 3, (0, 1), "latency depends on 'f_arm'"),
        (["setup"], lambda ms, w, p: [(ms, w * (1 + p / 3), "ab"[p])], (0, 1), "power depends on 'setup'"),
        (["nvpmodel"], lambda ms, w, _: [(ms, w, int(ms > 30))], (0,), "'nvpmodel' changes along with the clocks"),
        ([], lambda ms, w, p: [(ms * p, w)] * 9, (1, 1.3), "first rows are unlike the last.*two experiments"),
        ([], lambda ms, w, _: [(1.4 * ms, w)] * 5 + [(ms, w)] * 5, (0,), "a warm-up"),
        ([], lambda ms, w, _: [(ms * count, w) for count in range(1, 6)], (0,), "a running total"),
        (["fps"], lambda ms, w, _: [(ms, 4.8 + (w - 4.8) * ms / 100, 10)], (0,), "Add --period 100ms"),
        (["batch", "fps"], lambda ms, w, _: [(ms / 8, w, 8, 8000 / ms)], (0,), "one frame's share of a batch"),
        ([], lambda ms, w, _: [(ms, w - 5)], (0,), "No Jetson draws"),
        ([], lambda ms, w, _: [(ms, 80 * w)], (0,), "No Jetson draws"),
        ([], lambda ms, w, _: [(ms, 15)], (0,), "Power does not follow the clocks"),
    ],
)
def test_a_table_is_refused_with_its_cause(load, others, cells_at, passes, cause):
    with pytest.raises(InputError, match=cause):
        load(header(*others), rows(cells_at, passes))


@pytest.mark.parametrize(
    ("others", "cells_at", "options"),
    [
        (["late"], lambda ms, w, _: [(ms * (1.15 if i % 9 == 4 else 1), w, i % 9 == 4) for i in range(18)], {}),
        (["objects"], lambda ms, w, _: [(ms * (1 + i % 3 / 8), w, i % 3) for i in range(18)], {}),
        (["batch"], lambda ms, w, _: [(ms, w, index) for index in range(5)], {}),
        (["batch", "fps"], lambda ms, w, _: [(ms, w, 8, 8000 / ms)], {}),
        (["fps"], lambda ms, w, _: [(ms, 4.8 + (w - 4.8) * ms / 100, 10)], {"period_ms": 100}),
    ],
)
def test_a_sound_table_that_looks_like_those_is_stored(load, others, cells_at, options):
    assert len(load(header(*others), rows(cells_at), **options).profile.points) == len(TRUE)


def test_power_modes_budgets_are_no_readings(load):
    with pytest.raises(InputError, match="budget"):
        load(header(), [[gpu, ms, 7 if gpu < 500 else 15] for gpu, (ms, _) in TRUE.items()])


def test_a_mean_of_latency_that_runs_over_the_whole_sweep(load):
    plain = rows(lambda ms, w, _: [(ms, w)] * 15)
    totals_ms = itertools.accumulate(ms for _, ms, _ in plain)
    with pytest.raises(InputError, match="running mean"):
        load(header(), [[gpu, ms / count, w] for count, (ms, (gpu, _, w)) in enumerate(zip(totals_ms, plain), 1)])


def test_a_clock_whose_header_is_plural(load):
    found = load(["GPU Frequencies", "latency_ms"], [[gpu * 1e6, ms] for gpu, (ms, _) in TRUE.items()])
    assert found.profile.highest.gpu_mhz == 1020


class TestLogs:
    SWEEP = ["gpu_mhz", "latency_ms"], [[gpu, ms] for gpu, (ms, _) in TRUE.items()]

    def test_one_that_covers_another_model_too(self, load):
        log = [
            tegrastats(gpu, size * watts) for size in (1, 1.4) for gpu, (_, watts) in TRUE.items() for _ in range(20)
        ]
        with pytest.raises(InputError, match="covers other work"):
            load(*self.SWEEP, log)

    def test_a_paced_run_needs_its_period(self, load):
        log = [tegrastats(gpu, 4.8 + (w - 4.8) * ms / 100, ms) for gpu, (ms, w) in TRUE.items() for _ in range(20)]
        with pytest.raises(InputError, match=r"once every (99|100|101) ms"):
            load(*self.SWEEP, log)
        assert load(*self.SWEEP, log, period_ms=100).profile.fitted.power_basis == "measured"

    def test_a_model_that_waits_for_the_cpu_is_not_taken_for_a_paced_one(self, load):
        log = [tegrastats(gpu, w, 100 * ms / (ms + 40)) for gpu, (ms, w) in TRUE.items() for _ in range(20)]
        found = load(["gpu_mhz", "latency_ms"], [[gpu, ms + 40] for gpu, (ms, _) in TRUE.items()], log)
        assert [point.power_w for point in found.profile.points] == [watts for _, watts in TRUE.values()]

    def test_clocks_that_stock_only_passed_through_get_no_power(self, load):
        found = load(*self.SWEEP, [tegrastats(gpu, 5.2, 30) for gpu in TRUE] + [tegrastats(1020, 11)] * 60)
        assert [point.power_w for point in found.profile.points] == [None] * 4 + [11]

    def test_mains_volts_and_amperes_are_not_multiplied(self, load):
        log = ["time,Voltage (V),Current (A)", *(f"{1.7e9 + second},230,0.05" for second in range(100))]
        with pytest.raises(InputError, match="mains voltage"):
            load(["gpu_mhz", "latency_ms", "start", "end"], TIMED, log)
