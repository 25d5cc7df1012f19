import itertools
import random

import numpy as np
import pytest

from governor.launch.frame_log import FrameLogs
from governor.probes.probe import Ended


def paced(count, fps=30, start_s=0.0, latency_ms=5.0, **fields):
    return [Ended(latency_ms, start_s + index / fps, **fields) for index in range(count)]


def logged(*runs, deadline_ms=33.0, of_tokens=False):
    logs = FrameLogs()
    for frame in sorted(itertools.chain(*runs), key=lambda frame: frame.end_s):
        logs.add(frame, deadline_ms, of_tokens, frame.latency_ms)
    return logs


def figures(*runs, of_tokens=False, main=""):
    return logged(*runs, of_tokens=of_tokens).figures(True, of_tokens, main)


def test_percentiles_and_misses_are_those_of_every_frame():
    rng = random.Random(1)
    latencies_ms = [rng.lognormvariate(3, 0.4) for _ in range(1001)]
    found = figures(Ended(ms, index / 10) for index, ms in enumerate(latencies_ms))
    assert [found["p50_ms"], found["p99_ms"]] == pytest.approx(np.percentile(latencies_ms, [50, 99]), rel=3e-4)
    assert (found["frames"], found["misses"], found["fps"]) == (1001, sum(ms > 33 for ms in latencies_ms), 10)


@pytest.mark.parametrize("fps", [0.2, 3, 30])
@pytest.mark.parametrize("count", [1, 2, 3, 20, 300])
def test_a_steady_run_has_its_rate_and_no_warm_up(count, fps):
    found = figures(paced(count, fps))
    assert (found["fps"], found["warm_up_frames"]) == (fps if count > 1 else None, 0)


@pytest.mark.parametrize(
    "warm_ups", [[paced(1)], [paced(20, 200)], [paced(3, 200), paced(3, 200, 8)], [paced(2), paced(2, 30, 1)]]
)
def test_the_rate_starts_after_a_warm_up(warm_ups):
    found, count = figures(*warm_ups, paced(60, start_s=9)), sum(map(len, warm_ups))
    assert (found["fps"], found["warm_up_frames"], found["frames"]) == (30, count, 60 + count)


@pytest.mark.parametrize("starts_s", [(0, 12), (0, 11, 22, 33, 44)])
@pytest.mark.parametrize("count", [20, 300])
def test_later_or_repeated_stalls_lower_the_rate(starts_s, count):
    found = figures(*(paced(count, start_s=start_s) for start_s in starts_s))
    assert found["fps"] == pytest.approx((count * len(starts_s) - 1) / (starts_s[-1] + (count - 1) / 30), abs=1e-3)


def test_lines_that_come_in_bursts_have_the_rate_of_the_bursts():
    bursts = [[Ended(5, at_s, timely=False)] * count for at_s, count in ((0, 50), (3, 90))]
    assert figures(*bursts)["fps"] == 30


@pytest.mark.parametrize("second_prompt", [40, 1])
def test_tokens_are_counted_without_prompts_or_the_waits_for_them(second_prompt):
    prompts = [Ended(900, 0, work=40), Ended(20, 60, work=second_prompt)]
    found = figures(prompts, paced(30, 50, 0.02), paced(30, 50, 60.02), of_tokens=True)
    cached = second_prompt == 1
    assert (found["fps"], found["frames"], found["prompts"], found["misses"]) == (50, 60 + cached, 2 - cached, 0)


def test_slow_tokens_still_have_a_rate():
    assert figures(paced(5, 0.5), of_tokens=True)["fps"] == 0.5


def test_abandoned_frames_are_told_apart_and_miss_only_if_late():
    logs = logged(paced(2), [Ended(ms, 1, abandoned=True) for ms in (1, 20, 90)], [Ended(50, 2)])
    found = logs.figures(True, False, "")
    assert (found["frames"], found["abandoned"], found["misses"]) == (6, 3, 3)
    assert found["p99_ms"] == pytest.approx(50, rel=3e-4)
    logs.recount(100)
    assert logs.figures(True, False, "")["misses"] == 1


def test_the_stages_of_a_pipeline_are_not_added_up():
    set_up, detector = paced(1, stream="set-up"), paced(40, 20, 1, stream="detector")
    found = figures(set_up, detector, paced(120, 60, 1.01, latency_ms=40, stream="classifier"), main="detector")
    assert (found["frames"], found["fps"], found["misses"]) == (40, 20, 0)
    others = [(other["model"], other["frames"], other["misses"]) for other in found["other_models"]]
    assert others == [("set-up", 1, 0), ("classifier", 120, 120)]


@pytest.mark.parametrize(("first", "then"), [("", "detector"), ("detector", "")])
def test_a_probe_that_takes_over_goes_on_counting(first, then):
    found = figures(paced(30, stream=first), paced(30, start_s=1, stream=then))
    assert (found["frames"], found["fps"], found["other_models"]) == (60, 30, [])


def test_no_frames_give_no_figures():
    assert not any(figures().values())
    assert figures()["frames"] is None


def test_first_frames_that_come_thread_by_thread_make_no_warm_up():
    frames, logs = paced(120), FrameLogs()
    for frame in [*frames[:24:12], *(frames[at] for at in range(24) if at % 12), *frames[24:]]:
        logs.add(frame, 33.0, False, frame.latency_ms)
    found = logs.figures(True, False, "")
    assert (found["fps"], found["warm_up_frames"]) == (30, 0)
