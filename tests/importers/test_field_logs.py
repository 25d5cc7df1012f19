"""Power logs as people keep them. The true powers are 5, 6, 8 and 10 W."""

import random

import pytest

from governor.base.errors import InputError
from governor.importers.attach import attach_power
from governor.importers.meter import read_power_log
from governor.importers.sweep_table import import_sweep
from tests.importers.samples import table
from tests.importers.samples import tegrastats_line as line

TRUE_MW = {306: 5000, 510: 6000, 816: 8000, 1020: 10000}
START_S = 1743429600
PLAIN = table(["gpu_mhz", "latency_ms"], [[gpu, 9000 / gpu] for gpu in TRUE_MW])
TIMED = table(
    ["gpu_mhz", "latency_ms", "start", "end"],
    [[gpu, 9000 / gpu, START_S + 10 * n, START_S + 10 * n + 9] for n, gpu in enumerate(TRUE_MW)],
)
READINGS = [(START_S + 10 * n + at, *each) for n, each in enumerate(TRUE_MW.items()) for at in (1.5, 4.5, 7.5)]


@pytest.fixture
def attach(write):
    def attach(sweep, log, columns=None, period_ms=None):
        sweep = import_sweep(write(sweep), for_power_log=True, period_ms=period_ms)
        log = read_power_log(write("".join(log), "power.log"), columns=columns)
        return attach_power(sweep, log, periodic=bool(period_ms))

    return attach


def assert_true(attachment):
    assert [1000 * each.point.power_w for each in attachment.points] == pytest.approx([*TRUE_MW.values()], rel=0.02)
    assert not attachment.faults


def jtop_log(now):
    powers_mw = [total_mw for *_, total_mw in READINGS]
    rows = [[each[0], 99, round(sum(powers_mw[:n]) / n), each[2]] for n, each in enumerate(READINGS, 1)]
    return table(["time", "GPU", "power avg", now], rows)


@pytest.mark.parametrize("now", ["power cur", "Power TOT", "instant_power_mw"])
def test_jtops_present_power_is_taken_before_its_running_mean(attach, now):
    assert_true(attach(TIMED, jtop_log(now)))


def test_a_running_mean_is_known_by_its_values(attach):
    (fault,) = attach(TIMED, jtop_log("other").replace("power avg", "power_mw")).faults
    assert "running mean" in fault


def test_a_model_on_a_dla_is_matched_by_time(attach):
    log = [line(665, gpu, mw, load=5 * (at_s == READINGS[0][0]), stamp=f"{at_s}---") for at_s, gpu, mw in READINGS]
    found = attach(TIMED, log)
    assert (found.matched_by, "as with a model on a DLA" in found.warnings[0]) == ("time", True)
    assert_true(found)
    with pytest.raises(InputError, match="For a DLA"):
        attach(PLAIN, log[1:])


@pytest.mark.parametrize(
    ("set_up", "inference", "period_ms"),
    [
        (range(3, 30), [99], None),
        ([0, 0, 0, 5, 12, 40, 99], range(90, 100), None),
        (range(1, 20), range(45, 70), None),
        ([99], [0, 0, 0, 60], 200),
    ],
)
def test_minutes_of_building_an_engine_are_not_inference(attach, set_up, inference, period_ms):
    rng = random.Random(0)
    phases = [each for gpu, mw in TRUE_MW.items() for each in ((gpu, 3500, set_up, 400), (gpu, mw, inference, 30))]
    log = [line(665, gpu, mw, load=rng.choice(loads)) for gpu, mw, loads, count in phases for _ in range(count)]
    found = attach(PLAIN, log, period_ms=period_ms)
    assert_true(found)
    assert "left out as set-up" in found.warnings[-1]


def test_a_load_that_jumps_about_is_one_run(attach):
    rng = random.Random(0)
    log = [line(665, gpu, mw, load=rng.choice([0, 0, 20, 96])) for gpu, mw in TRUE_MW.items() for _ in range(200)]
    found = attach(PLAIN, log, period_ms=100)
    assert min(each.readings for each in found.points) > 150
    assert not found.warnings


def test_times_that_fall_on_an_idle_board_do_not_overrule_the_clocks(attach):
    idle = [line(204, 114, 2000, load=0, stamp=f"{at_s} ") for at_s, *_ in READINGS]
    assert_true(attach(TIMED, idle + [line(665, gpu, mw, stamp=f"{at_s + 99} ") for at_s, gpu, mw in READINGS]))


def test_other_work_at_the_same_clocks_is_told_apart_by_the_sweeps_times(attach):
    before = [line(665, 306, 9000, stamp=f"{START_S - 99 + at} ") for at in range(50)]
    assert_true(attach(TIMED, before + [line(665, gpu, mw, stamp=f"{at_s} ") for at_s, gpu, mw in READINGS]))


@pytest.mark.parametrize(
    ("header", "shift_s", "cause"),
    [
        ("time_ms", 0, "another unit"),
        ("time_s", 7200, "time zones.*--power-offset -7200"),
        ("time_s", -START_S, "Only one of them has dates"),
    ],
)
def test_times_that_do_not_meet_are_refused_with_the_cause(attach, header, shift_s, cause):
    with pytest.raises(InputError, match=cause):
        attach(TIMED, table([header, "power_mw"], [[at_s + shift_s, mw] for at_s, _, mw in READINGS]))


def with_set_up():
    """Rows of time, GPU load and power, in which each step's inference is only its last third."""
    steps = enumerate(TRUE_MW.values())
    return [
        [START_S + 10 * n + at / 10, *((at % 9, 3500) if at < 60 else (99, mw))] for n, mw in steps for at in range(90)
    ]


@pytest.mark.parametrize("order", [1, -1])
def test_set_up_is_told_by_the_gpu_load_in_jtops_log_too(attach, order):
    assert_true(attach(TIMED, table(["time", "GPU", "Power TOT"], with_set_up()[::order])))


def test_a_meter_that_shows_two_levels_in_a_point_is_a_fault(attach):
    (fault,) = attach(TIMED, table(["time", "other", "power_mw"], with_set_up())).faults
    assert "loading or rest" in fault


def test_a_row_for_each_rail_is_refused(attach):
    rows = [[at_s, *rail] for at_s, _, mw in READINGS for rail in (("VDD_SOC", 1200), ("VDD_IN", mw))]
    with pytest.raises(InputError, match=r"several rails\. The highest is 'VDD_IN'"):
        attach(TIMED, table(["time", "rail", "power_mw"], rows))


def test_pauses_between_repeats_are_not_a_second_level(attach):
    loads = ([99] * 14 + [0] * 6) * 3
    log = [line(665, gpu, mw if load else 3000, load=load) for gpu, mw in TRUE_MW.items() for load in loads]
    assert_true(attach(PLAIN, log))


def test_a_slow_meter_whose_windows_end_in_rest_is_a_fault(attach):
    steps = enumerate(TRUE_MW.values())
    rows = [[START_S + 10 * n + at, mw if at < 5 else 3000] for n, mw in steps for at in range(10)]
    (fault,) = attach(TIMED, table(["time", "power_mw"], rows)).faults
    assert "--power-offset" in fault
