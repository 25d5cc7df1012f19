"""The probe for printed lines as `run` uses it, in virtual time: the clocks do not move."""

import random
import re
import statistics

import pytest

from governor.probes.lines import LinesProbe
from tests.probes.printed.programs import MISLEADING, READABLE, SHORTHAND, START_S, Program, listen, play

PACES = {
    "back to back": {},
    "30 fps": {"ms": 12.3, "period_ms": 1000 / 30},
    "2 fps": {"ms": 12.3, "period_ms": 500, "frames": 20},
    "slow and cold": {"ms": 130, "cold_ms": (400, 300), "frames": 24},
    "buffered": {"buffer_bytes": 256, "frames": 250},
}


def read(prints, probe=None, **options):
    heard, true_ms = play(Program(prints, **{"frames": 60, **options}))
    probe, found, first_s = listen(heard, probe)
    return probe, [each.latency_ms for each in found], true_ms, found, first_s


@pytest.mark.parametrize("name", READABLE)
def test_every_frame_is_read_at_any_pace(name):
    for pace, options in PACES.items():
        _, found_ms, true_ms, *_ = read(READABLE[name], **options)
        assert found_ms == pytest.approx(true_ms, rel=0.02), pace


@pytest.mark.parametrize("name", SHORTHAND)
@pytest.mark.parametrize("pace", ["back to back", "30 fps"])
def test_a_number_is_read_with_its_own_name_and_unit(name, pace):
    _, found_ms, true_ms, *_ = read(SHORTHAND[name], **PACES[pace])
    assert found_ms == pytest.approx(true_ms, rel=0.02)


def test_no_line_makes_it_fail():
    rng, probe = random.Random(0), LinesProbe()
    pieces = [*"0179,,../:= e-+±[]", "000", "12", " ms", "s", "ms/it", "a/b", "_ms: ", "latency", "0:00:", " per image"]
    for index in range(3000):
        probe.hear("".join(rng.choices(pieces, k=rng.randint(1, 9))), START_S + index / 1000)
    assert "--latency-pattern" in probe.tried()


@pytest.mark.parametrize("name", MISLEADING)
def test_a_misleading_line_gives_the_truth_or_is_shown_with_the_remedy(name):
    for pace, options in PACES.items():
        probe, found_ms, true_ms, *_ = read(MISLEADING[name], **options)
        if found_ms:
            assert found_ms == pytest.approx(true_ms, rel=0.05), pace
        else:
            assert "--latency-pattern" in probe.tried()


@pytest.mark.parametrize("name", ["csv", "bare-ns", "bare-seconds"])
def test_the_wall_clock_alone_finds_the_number_and_its_unit(name):
    _, found_ms, true_ms, *_ = read(MISLEADING[name], **PACES["30 fps"])
    assert found_ms == pytest.approx(true_ms, rel=0.01)


@pytest.mark.parametrize(
    "line",
    [
        "12.5",
        "12.5ms",
        "0.0125 s",
        "1.25e4 µs",
        "12,500 us",
        "frame {} Latency: 12.5 ms",
        "Inference took 0.0125 seconds",
        "inference time = 12.5ms",
        '{{"frame": {}, "latency_ms": 12.5}}',
        "inference (ms) 12.5",
    ],
)
def test_a_latency_that_never_changes_is_read(line):
    _, found_ms, *_ = read(lambda at: line.format(at.index), ms=12.5, noise=0, period_ms=1000 / 30)
    assert found_ms == pytest.approx([12.5] * 60)


@pytest.mark.parametrize(
    "line", ["Loaded in 12 ms", "inference {}", "inference 3 started", "12 people", "0", "3", "-4.5", "nan", "1e999 ms"]
)
def test_other_numbers_are_not(line):
    assert read(lambda at: line.format(at.index), period_ms=1000 / 30)[1] == []


@pytest.mark.parametrize(("pace", "within_s"), [("back to back", 0.3), ("30 fps", 1.1), ("2 fps", 3.1)])
def test_frames_are_handed_over_within_a_second_or_a_handful_of_frames(pace, within_s):
    assert read(READABLE["plain"], **PACES[pace])[4] < START_S + 0.4 + within_s


def test_bare_whole_milliseconds_are_read_if_they_waver():
    _, found_ms, true_ms, *_ = read(lambda at: f"{at.ms:.0f}", ms=12.4, period_ms=1000 / 30, delay_ms=1)
    assert found_ms == [round(each) for each in true_ms]


def test_a_program_that_ends_before_the_decision_still_has_its_frames_counted():
    _, found_ms, true_ms, *_ = read(READABLE["detectnet"], frames=3)
    assert found_ms == pytest.approx(true_ms, rel=0.01)


def test_only_lines_that_arrive_as_their_frames_end_are_timely():
    assert all(each.timely for each in read(READABLE["plain"])[3])
    assert not any(each.timely for each in read(READABLE["plain"], **PACES["buffered"])[3])


def test_a_pipelines_latency_may_exceed_its_period():
    assert set(read(lambda at: "latency 85.0 ms", period_ms=1000 / 30)[1]) == {85}


def test_a_model_that_runs_for_each_object_is_added_to_its_frame():
    def prints(at):
        objects = 1 if at.index < 10 else at.random.randint(0, 3)
        return "detector inference: 10.0 ms" + "\nclassifier inference: 2.0 ms" * objects

    heard, _ = play(Program(prints, period_ms=100, frames=120))
    found_ms = [each.latency_ms for each in listen(heard)[1]]
    true_ms = [10 + 2 * part.count("classifier") for part in "".join(text for _, text in heard).split("detector")[1:]]
    assert len(found_ms) == len(true_ms)
    assert found_ms[-80:] == true_ms[-80:]


def test_a_share_with_no_word_for_it_is_found_out_by_the_wall_clock():
    probe, found_ms, *_ = read(lambda at: f"inference: {at.ms / 4:.3f} ms")
    assert found_ms == []
    assert "only a share" in probe.tried()


def test_a_running_mean_with_no_word_for_it_is_refused():
    assert read(lambda at: f"latency {at.mean_ms:.2f} ms", cold_ms=(400,))[1] == []


def test_the_time_between_a_cameras_frames_is_no_latency():
    assert read(lambda at: f"frame time {at.gap_ms:.2f} ms", ms=5, period_ms=1000 / 30)[1] == []


@pytest.mark.parametrize("line", ["Processed 30 frames in {ms:.0f} ms", "frame {number}: {ms:.0f} ms"])
def test_the_time_of_many_frames_is_no_latency(line):
    probe, found_ms, *_ = read(lambda at: line.format(ms=at.ms, number=30 * at.index), ms=600)
    assert found_ms == []
    assert "several frames" in probe.tried()


def test_a_program_that_prints_only_some_frames_is_read_with_a_remark():
    probe, found_ms, *_ = read(lambda at: f"frame {10 * at.index} latency {at.ms:.1f} ms", period_ms=333)
    assert statistics.median(found_ms) == pytest.approx(20, rel=0.05)
    assert "one frame in 10" in probe.take_remarks()[0]


def test_a_number_that_stops_fitting_is_given_up_with_one_remark():
    probe, found_ms, *_ = read(lambda at: f"took {at.ms * (1000 if at.index > 50 else 1):.1f} ms", frames=900)
    assert 50 < len(found_ms) < 400
    (remark,) = probe.take_remarks()
    assert "No longer reading" in remark


def test_a_bare_number_is_followed_through_the_value_that_equals_its_own_rate():
    heard, at_s = [], START_S
    for index in range(700):
        ms = (20 if index < 50 else 31.6) + index % 7 / 100
        at_s += ms / 1000 + index % 3 / 1000
        heard.append((at_s, f"{ms:.2f}"))
    assert len(listen(heard)[1]) == 700


def test_the_source_shows_the_line_and_the_value():
    probe = read(lambda at: "a: detect 16.0 ms, track 4.0 ms", noise=0)[0]
    assert probe.source().detail == "20 ms (16.0 + 4.0) from the line `a: detect 16.0 ms, track 4.0 ms`"


def test_a_rate_is_shown_with_its_remedy_which_works():
    tried = read(MISLEADING["ros-fps"])[0].tried()
    assert re.search(r"Inference: \S+ FPS`: \S+ is a rate", tried)
    assert "--latency-unit fps" in tried
    for name in ("ros-fps", "bare-fps"):
        _, found_ms, true_ms, *_ = read(MISLEADING[name], LinesProbe(unit="fps"))
        assert found_ms == pytest.approx(true_ms)


@pytest.mark.parametrize(
    ("pattern", "unit", "line"),
    [
        (r"net=(\S+)", None, "net=4.5 total=9"),
        (r"net (\S+) (\w+)", None, "net 0.0045 s"),
        (r"net=(\d+)", "us", "net=4500"),
        (r"net=(\d+)", None, "net=4500000"),
        (None, "us", "4500"),
    ],
)
def test_a_pattern_or_a_unit_reads_other_lines(pattern, unit, line):
    probe = LinesProbe(pattern and re.compile(pattern), unit)
    assert read(lambda at: line, probe, period_ms=100)[1] == pytest.approx([4.5] * 60)


def test_a_stated_unit_is_checked_too():
    probe, found_ms, *_ = read(READABLE["gstreamer"], LinesProbe(re.compile(r"time=\(guint64\)(\d+)"), "ms"))
    assert found_ms == []
    assert "longer than the time between its lines" in probe.tried()


def test_a_bad_pattern_is_one_remark_and_no_failure():
    probe = read(lambda at: "net=fast", LinesProbe(re.compile(r"net=(\S+)")))[0]
    assert ["not a latency" in remark for remark in probe.take_remarks()] == [True]
    assert "No line matched" in read(READABLE["plain"], LinesProbe(re.compile(r"net=(\S+)")))[0].tried()
