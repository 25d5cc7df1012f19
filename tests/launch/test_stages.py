import pytest

from governor.launch.stages import Stages
from governor.probes.probe import Began, Ended


def stage(name, start_ms, latency_ms, count=100, period_ms=50):
    for index in range(count):
        at_s = (start_ms + index * period_ms) / 1000
        yield at_s, Began(at_s, stream=name)
        yield at_s + latency_ms / 1000, Ended(latency_ms, at_s + latency_ms / 1000, stream=name)


def heard(*runs, period_ms=50):
    stages = Stages(period_ms)
    told = [stages.add(each) for _, each in sorted((each for run in runs for each in run), key=lambda each: each[0])]
    begun = [round(each.at_s, 6) for each in told if isinstance(each, Began)]
    ended = [each for each in told if isinstance(each, Ended)]
    assert set(begun) <= {round(each.end_s - each.latency_ms / 1000, 6) for each in ended if each.timely}
    return stages.main, begun, ended


def test_one_stream_passes_unchanged():
    _, begun, ended = heard(stage("a", 0, 10))
    assert (len(begun), ended) == (100, [each for _, each in stage("a", 0, 10) if isinstance(each, Ended)])


@pytest.mark.parametrize(
    ("start_ms", "latency_ms", "busy_ms"),
    [(12, 5, 15), (5, 20, 25), (2, 3, 10), (12, 45, 48), (12, 70, 70)],
    ids=["after", "overlapping", "within", "into the next", "too slow"],
)
def test_each_picture_is_one_frame_as_long_as_the_models_were_busy(start_ms, latency_ms, busy_ms):
    main, _, ended = heard(stage("detector", 0, 10), stage("classifier", 100 + start_ms, latency_ms, 97))
    assert (main, len(ended)) == ("detector", 100)
    assert [(round(each.latency_ms, 6), each.timely) for each in ended[10:-2]] == [(busy_ms, False)] * 88


def test_the_stream_with_the_goals_rate_leads():
    main, _, ended = heard(stage("sound", 0, 1, 500, period_ms=10), stage("video", 2, 5))
    assert (main, round(ended[-5].latency_ms, 6)) == ("video", 10)


def test_a_stream_that_has_stopped_is_forgotten():
    main, begun, ended = heard(stage("set-up", 0, 10, count=3), stage("detector", 200, 20))
    assert (main, ended[-80].latency_ms, ended[-80].timely) == ("detector", 20, True)
    assert len(begun) > 80


@pytest.mark.parametrize("first_ms", [12, -30], ids=["detector first", "classifier first"])
def test_a_stage_that_runs_for_each_object_does_not_lead_by_having_the_goals_rate(first_ms):
    crops = [stage("classifier", 100 + first_ms + offset_ms, 2, period_ms=100) for offset_ms in (0, 3)]
    main, _, ended = heard(stage("detector", 100, 10, period_ms=100), *crops)
    assert (main, round(ended[-2].end_s - ended[-3].end_s, 6)) == ("detector", 0.1)
