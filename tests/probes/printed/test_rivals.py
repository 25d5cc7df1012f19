"""Choosing among a frame's several times, and what is said when that cannot be done."""

import re
import shlex
import statistics

import pytest

from governor.probes.lines import LinesProbe
from governor.probes.printed.fields import LineParser
from tests.probes.printed.programs import START_S, Program, listen, play
from tests.probes.printed.public_formats import looping
from tests.probes.printed.scoring import PACES, buffered, by_calibrate, by_run, calibrated

SEVERAL = {
    "a callback around the inference": ("callback took {ms:.2f} ms, inference {m[0]:.2f} ms", 0.6, 0.4),
    "a call around the inference": ("detection {ms:.2f} ms, inference {m[0]:.2f} ms", 0.8, 0.2),
    "the GPU, then the CPU": ("gpu {m[0]:.2f} ms, cpu {m[1]:.2f} ms", 0.7, 0.3),
    "two stages on the CPU": ("inference {m[0]:.2f} ms, cpu nms {m[1]:.2f} ms, cpu draw {m[2]:.2f} ms", 0.6, 0.2, 0.2),
    "a model with no word for it": ("detector {m[0]:.2f} ms | plate reader {m[1]:.2f} ms", 0.7, 0.3),
    "a loop that waits": ("inference {ms:.2f} ms, loop {loop:.2f} ms",),
    "a capture that waits": ("capture {wait:.2f} ms, inference {ms:.2f} ms, total {loop:.2f} ms",),
}
# Nothing varies, and the frames are far apart.
UNTELLABLE = {"noise": 0, "period_ms": 500, "frames": 40}


def unrelated(at):
    return f"inference {at.ms:.2f} ms, network delay {at.random.gauss(9, 1):.2f} ms"


@pytest.mark.parametrize("name", [*SEVERAL, "an unrelated time"])
@pytest.mark.parametrize("pace", ["back to back", "15 fps"])
def test_the_evidence_finds_the_frames_own_times(name, pace):
    program = looping(*SEVERAL[name]) if name in SEVERAL else Program(unrelated)
    program = program._replace(ms=47, frames=80, **PACES[pace])
    assert (by_run(program), by_calibrate(program)) == ("right", "right")


def test_a_time_that_buffering_leaves_in_doubt_is_counted_and_that_is_said():
    assert by_run(buffered(Program(unrelated, ms=47, **PACES["15 fps"]))) == "safe"


def test_stages_that_are_really_run_are_added_to_the_inference():
    program = looping("{m[0]:.1f}ms preprocess, {m[1]:.1f}ms inference", 0.25, 0.75)._replace(period_ms=200)
    assert statistics.median(calibrated(program)[0]) == pytest.approx(20, rel=0.02)


def test_a_loop_with_a_sleep_in_it_is_not_taken_for_work():
    program = looping("inference {ms:.2f} ms, loop {loop:.2f} ms")._replace(around_ms=30)
    assert [round(float(ms), -1) for ms in re.findall(r"([\d.]+) ms: --", calibrated(program))] == [50, 20]


@pytest.mark.parametrize(
    "template",
    [
        "yolo:({t[0]:.4f}s), sort:({t[1]:.4f}s)",
        "[{stamp:.3f}] yolo took {m[0]:.1f} ms\n[{stamp:.3f}] ocr took {t[1]:.4f} s",
        "{m[0]:.1f}ms yolo, {m[1]:.1f}ms sort",
        '{{"it\'s": {i}, "a_ms": {m[0]:.1f}, "b_ms": {m[1]:.1f}}}',
    ],
)
def test_each_option_that_is_offered_gives_its_value(template):
    program = looping(template, 0.7, 0.3)._replace(**UNTELLABLE)
    offered = re.findall(r"\n  ([\d.]+) ms: (.*)", calibrated(program))
    assert [float(ms) for ms, _ in offered] == [20, 14]
    for ms, options in offered:
        given = dict(zip(*[iter(shlex.split(options))] * 2))
        choice = re.compile(given["--latency-pattern"]), given.get("--latency-unit")
        assert calibrated(program, parser=LineParser(*choice))[0][-1] == pytest.approx(float(ms))
        assert [each.latency_ms for each in listen(play(program)[0], LinesProbe(*choice))[1]] == [float(ms)] * 40


def test_in_doubt_run_takes_the_longest_and_says_so_once_it_is_the_chosen_probe():
    heard, _ = play(looping("yolo {m[0]:.1f} ms, sort {m[1]:.1f} ms", 0.7, 0.3)._replace(**UNTELLABLE))
    probe = LinesProbe()
    found = [frame for at_s, text in heard for frame in probe.hear(text, at_s)]
    assert [frame.latency_ms for frame in found] == [20] * 40
    assert probe.take_remarks() == []
    probe.source()
    (remark,) = probe.take_remarks()
    assert "longest" in remark
    assert "14 ms: --latency-pattern 'yolo" in remark


def test_a_wait_that_appears_when_the_clocks_rise_is_found_and_no_frame_is_counted_twice():
    template = "Total: {loop:.2f} ms\n Capture: {wait:.2f} ms\n Inference: {m[0]:.2f} ms\n Post: {m[1]:.2f} ms"
    program = looping(template, 0.8, 0.2)._replace(period_ms=1000 / 30, opening="")
    slow, _ = play(program._replace(ms=130, frames=40))
    fast, true_ms = play(program._replace(frames=400))
    later_s = slow[-1][0] - START_S - 0.4
    probe, found, _ = listen([*slow, *((at_s + later_s, text) for at_s, text in fast)])
    assert len(found) == 440
    assert [frame.latency_ms for frame in found[-200:]] == pytest.approx(true_ms[-200:], rel=0.01)
    assert ["Now reading" in remark for remark in probe.take_remarks()] == [True]
