import math
import random

import pytest

from governor.base.errors import InputError
from governor.importers.attach import attach_power
from governor.importers.meter import read_power_log
from governor.importers.sweep_table import import_sweep
from tests.importers.samples import tegrastats_line as line

SWEEP = "emc_mhz,gpu_mhz,cpu_mhz,latency_ms,power_w\n665.6,1122,1734,9,77\n665.6,1173,1734,8,77\n2133,1173,1734,4,77\n"
TIMED = "gpu_mhz,latency_ms,start_s,end_s\n300,9,10,12\n600,8,20,22\n900,4,30,32\n"
METER = "time_s,power_w\n9,50\n10.5,3\n11.5,5\n15,50\n21,6\n"


@pytest.fixture
def attach(write):
    def attach(sweep, log, **options):
        sweep = import_sweep(write(sweep), for_power_log=True)
        attachment = attach_power(sweep, read_power_log(write("".join(log), "power.log")), **options)
        return [each.reason or each.point.power_w for each in attachment.points]

    return attach


def test_jittering_rates_are_snapped_and_other_steps_are_not(attach):
    log = [
        *(line(665, 1105, 4000), line(665, 1121, 5000), line(665, 1160, 6000)),
        *(line(665, 1020, 9000), line(1600, 1173, 9000), line(2133, 1173, 9000, cpu=1224), line(None, None, 9000)),
    ]
    assert attach(SWEEP, log) == [4.5, 6, "no line at these clocks"]


def test_the_reading_that_spans_a_change_of_clocks_is_left_out(attach):
    log = [line(665, 1122, 4000)] * 3 + [line(665, 1173, 5000)] + [line(665, 1173, 6000)] * 2
    assert attach(SWEEP, log)[:2] == [4, 6]


@pytest.mark.parametrize(
    ("options", "powers_w"),
    [
        ({}, [6, "the GPU is idle on its lines"]),
        ({"periodic": True}, [5, "the GPU is idle on its lines"]),
        ({"uses_gpu": False}, [3.4, 2]),
    ],
)
def test_idle_lines_count_only_between_frames(attach, options, powers_w):
    loads = (0, 1000), (80, 6000), (0, 3000), (80, 6000), (0, 1000)
    log = [line(665, 1122, total_mw, load=load) for load, total_mw in loads] + [line(665, 1173, 2000, load=0)]
    assert attach(SWEEP, log, **options)[:2] == powers_w


def test_a_clock_that_the_sweep_left_alone_need_not_be_in_the_log(attach):
    sweep = "emc_mhz,cpu_mhz,latency_ms\n1600,1224,9\n1600,1734,8\n"
    assert attach(sweep, [line(None, None, 3000, cpu=1224), line(None, 998, 4000)]) == [3, 4]


def trailing_mw(seconds):
    """An Orin's readings, ten a second with 1% noise, after its power went from 5 to 15 W."""
    noise = random.Random(0)
    return [(15000 - 10000 * math.exp(-tenth / 4.3)) * noise.gauss(1, 0.01) for tenth in range(10 * seconds)]


@pytest.mark.parametrize("by", ["clocks", "time"])
@pytest.mark.parametrize("seconds", [2, 5])
def test_readings_that_trail_a_change_are_left_out_or_warned_of(write, by, seconds):
    readings_mw = trailing_mw(seconds)
    if by == "clocks":
        sweep, log = SWEEP, [line(665, 1122, round(total_mw)) for total_mw in readings_mw]
    else:
        sweep = TIMED.replace("10,12", f"10,{10 + seconds}")
        log = ["time_s,power_mw\n", *(f"{10 + tenth / 10},{total_mw}\n" for tenth, total_mw in enumerate(readings_mw))]
    found = attach_power(import_sweep(write(sweep), for_power_log=True), read_power_log(write("".join(log), "a.log")))
    assert found.points[0].point.power_w == pytest.approx(15, rel=0.01 if seconds == 5 else 0.04)
    assert ["still rising" in warning for warning in found.warnings] == [True] * (seconds == 2)


def test_a_meter_is_matched_by_time(attach):
    assert attach(TIMED, METER) == [4, 6, "no reading while it ran"]


def test_tegrastats_without_rates_is_matched_by_time(attach):
    sweep = TIMED.replace(",10,12", ",1741082410,1741082412")
    log = [line(None, None, 3000 + second, stamp=f"17410824{second}.5 ") for second in (10, 11, 12)]
    assert attach(sweep, log)[0] == pytest.approx(3.0105)


def test_inferences_that_follow_each_other_make_one_window(attach):
    sweep = "gpu_mhz,latency_ms,time_s\n300,9,10.2\n300,9,11\n300,9,11.8\n300,9,18\n600,1500,22\n"
    assert attach(sweep, METER) == [4, 6]


@pytest.mark.parametrize(
    ("sweep", "log", "message"),
    [
        (SWEEP, line(None, None, 4000), "shows no EMC or GPU rate.*with sudo"),
        (SWEEP, line(1600, 998, 4000), "No line .* the first is at EMC 1600, GPU 998, CPU 1734 MHz"),
        (SWEEP, line(665, 1122, 4000, load=0), "idle GPU.*--compute cpu"),
        (SWEEP, METER, "The sweep has no times.*Add start and end"),
        (TIMED, "time_s,power_w\n100,4\n200,4\n", "covers 100 s to 200 s and the sweep 10 s to 32 s.*--power-offset"),
        (TIMED.replace("10,12", "12,10"), METER, "line 2: the row ends before it starts"),
    ],
)
def test_a_log_that_gives_no_point_its_power_is_refused(attach, sweep, log, message):
    with pytest.raises(InputError, match=message):
        attach(sweep, log)
