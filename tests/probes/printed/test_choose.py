"""Choosing a reading as `calibrate` does, in virtual time: from a run at the top clocks and one at the lowest."""

import re
import statistics

import pytest

from governor.probes.printed.choose import choose
from governor.probes.printed.fields import LineParser
from governor.probes.printed.reading import Run
from governor.probes.printed.warm_up import cold_count
from tests.probes.printed.formats import generated
from tests.probes.printed.programs import (
    MISLEADING,
    READABLE,
    Program,
    listen,
    llama,
    play,
    speed,
    trtexec,
)
from tests.probes.printed.scoring import calibrated

FIELD_CASES = {
    "ultralytics-batch": Program(lambda at: speed(at.ms / 4, batch=4)),
    "ultralytics-batch, busy": Program(lambda at: speed(at.ms / 4, batch=4), around_ms=4, delay_ms=3),
    "yolo-video 10": Program(
        READABLE["yolo-video"], frames=10, cold_ms=(400,), closing=lambda all_ms: speed(statistics.fmean(all_ms))
    ),
    "trtexec": Program(lambda at: "", frames=40, closing=trtexec),
    "cold-start 6": Program(lambda at: f"inference time: {at.ms:.0f}ms", frames=6, cold_ms=(400, 300)),
    "two-models": Program(READABLE["two-models"]),
    "llama": Program(lambda at: "", frames=8, closing=llama),
    "detectnet 3": Program(READABLE["detectnet"], frames=3),
    "detectnet": Program(READABLE["detectnet"]),
    "deepstream": Program(READABLE["deepstream"]),
    "yolo-video": Program(READABLE["yolo-video"], cold_ms=(400,)),
    "one inference": Program(lambda at: f"Predicted in {at.ms:.1f} milli-seconds.", frames=1),
    "one nameless time": Program(lambda at: f"took {at.ms / 1000:.4f}", frames=1),
    "whole numbers, paced": Program(lambda at: f"{at.ms:.0f}", noise=0, period_ms=500, frames=10),
}


@pytest.mark.parametrize("name", FIELD_CASES)
def test_what_real_programs_print_gives_the_true_warm_times(name):
    top_ms, lowest_ms = calibrated(FIELD_CASES[name])
    assert (statistics.median(top_ms), statistics.median(lowest_ms)) == pytest.approx((20, 130), rel=0.05)
    assert max(top_ms) < 23


@pytest.mark.parametrize("name", ["bare-fps", "ros-fps"])
@pytest.mark.parametrize("period_ms", [0, 500])
def test_a_rate_is_refused(name, period_ms):
    assert "--latency-pattern" in calibrated(Program(MISLEADING[name], period_ms=period_ms, delay_ms=20))


def test_a_number_that_fits_but_ignores_the_clocks_is_refused():
    assert "does not grow" in calibrated(Program(lambda at: f"latency {at.random.gauss(15, 0.3):.1f} ms"))


def test_of_two_numbers_that_fit_the_one_that_follows_the_clocks_is_taken():
    program = Program(lambda at: f"a {at.random.gauss(19, 0.3):.1f} b {at.ms:.1f}", noise=0, period_ms=50)
    assert [set(each) for each in calibrated(program)] == [{20}, {130}]


def test_clocks_that_change_nothing_as_on_a_simulated_board_leave_the_first_check():
    assert statistics.median(calibrated(Program(READABLE["plain"]), slowdown=1)[0]) == pytest.approx(20, rel=0.05)


@pytest.mark.parametrize(
    ("line", "top_s", "lowest_s"),
    [
        ("20", (0.1, 0.104, 0.112), (0.1, 0.1, 0.108)),
        ("latency 5 ms", (0.1, 0.105, 0.11, 0.115), (0.1, 0.13, 0.135, 0.17)),
    ],
)
def test_the_pauses_of_a_busy_board_refute_no_short_run(line, top_s, lowest_s):
    top, lowest = (Run([LineParser().parse(line, at_s) for at_s in times_s], 0.0) for times_s in (top_s, lowest_s))
    assert choose([top], [lowest], final=True).reading


def test_a_pattern_with_no_unit_has_it_settled():
    top_ms, _ = calibrated(Program(READABLE["gstreamer"]), parser=LineParser(re.compile(r"time=\(guint64\)(\d+)")))
    assert statistics.median(top_ms) == pytest.approx(20, rel=0.05)


def test_a_running_mean_is_refused_even_where_a_mean_would_do():
    assert "running mean" in calibrated(Program(MISLEADING["running-mean"]))


@pytest.mark.parametrize(
    ("latencies_ms", "cold"),
    [
        ([420], 0),
        ([420, 20], 1),
        ([420, 320, 20], 2),
        ([400, 20, 300, 20, 21, 20], 3),
        ([90, 70, 50, 40, 30, 25, 20, 21, 20, 20, 19, 20, 21, 20], 6),
        ([20, 21, 19, 20, 22, 20, 60, 20, 21], 0),
    ],
)
def test_the_warm_up_is_found_from_the_data(latencies_ms, cold):
    assert cold_count(latencies_ms) == cold


@pytest.mark.slow
def test_generated_formats_are_read_within_five_per_cent_or_refused(record_property):
    refused, readable, in_doubt = {"run": 0, "calibrate": 0}, 0, 0
    for seed in range(250):
        program, prints_times = generated(seed)
        heard, true_ms = play(program)
        readable += prints_times
        both = calibrated(program)
        probe, ended, _ = listen(heard)
        found = {"run": [each.latency_ms for each in ended], "calibrate": [] if isinstance(both, str) else both[0]}
        if any("longest reading" in remark for remark in probe.take_remarks()):
            in_doubt += 1
            assert all(found_ms > 0.95 * ms for found_ms, ms in zip(found.pop("run"), true_ms)), seed
        for command, found_ms in found.items():
            refused[command] += prints_times and not found_ms
            if found_ms:
                truth_ms = true_ms[-len(found_ms) :]
                assert found_ms == pytest.approx(truth_ms, rel=0.05), (command, seed)
                assert command == "calibrate" or len(found_ms) == len(true_ms), seed
    record_property("refused", refused)
    print(f"Refused, of {readable} programs that print their times: {refused}. `run` was in doubt of {in_doubt}.")
    # Refusing everything would never be wrong either.
    assert max(refused.values()) + in_doubt < readable / 10
