import pytest

from governor.model.plan import Goal
from governor.model.planner import Planner
from governor.model.predictor import Predictor
from tests.fitting.boards import STEPS, changed, fit, idle_w, measure, overlapping, published, worst_errors


def frame_mj(clocks, period_ms, board=overlapping):
    latency_ms, power_w = board(clocks)
    return power_w * latency_ms + idle_w(clocks) * (period_ms - latency_ms)


def averaged(period_ms, board=overlapping, steps=STEPS):
    return [
        changed(point, power_w=frame_mj(point.clocks, period_ms, board) / period_ms, busy_fraction=ms / period_ms)
        for point in measure(board, steps)
        for ms in point.latencies_ms
    ]


def assert_energy(profile, period_ms, rel, board=overlapping, steps=STEPS):
    for clocks, row in Planner(profile, steps).table(Goal(1)).items():
        assert row.energy_mj(period_ms) == pytest.approx(frame_mj(clocks, period_ms, board), rel=rel)


def test_idle_power_at_some_points_gives_it_at_all():
    points = measure(overlapping)
    points[::2] = [changed(point, idle_power_w=idle_w(point.clocks)) for point in points[::2]]
    profile = fit(points)
    assert_energy(profile, 500, rel=0.015)
    assert not [note for note in Predictor(profile).caveats(periodic=True) if "ower" in note]


def test_a_mean_over_a_period_with_idle_power_gives_busy_power():
    profile = fit([changed(point, idle_power_w=idle_w(point.clocks)) for point in averaged(100)])
    assert worst_errors(profile, overlapping)[1] < 1e-4
    assert_energy(profile, 250, rel=1e-4)


def test_a_mean_over_a_period_alone_holds_for_that_period_and_says_so():
    profile = fit(averaged(100))
    assert_energy(profile, 100, rel=1e-4)
    assert any("weakly known" in note for note in Predictor(profile).caveats(periodic=False))


def test_such_a_mean_is_predicted_at_other_steps():
    assert_energy(fit(averaged(100)[::2] + averaged(100)[-1:]), 100, rel=0.015)


def test_short_gaps_still_give_back_the_measured_energy():
    def board(clocks):
        return 95 + published(clocks)[0] / 200, published(clocks)[1] + 1

    profile = fit(averaged(100, board))
    assert profile.fitted.idle_basis == "assumed"
    assert_energy(profile, 100, rel=1e-4, board=board)


def test_with_busy_power_alone_idle_power_is_assumed():
    predictor = Predictor(fit(measure(published)))
    assert predictor.predict(STEPS.top).idle_power_w == pytest.approx(2.1)
    assert "Idle power was not measured" in predictor.caveats(periodic=True)[-1]
    assert "Idle" not in "".join(predictor.caveats(periodic=False))


def test_idle_power_above_the_mean_is_noise_and_is_cut():
    profile = fit([changed(point, idle_power_w=point.power_w * 1.05) for point in averaged(1000)])
    assert_energy(profile, 1000, rel=1e-4)


def test_with_no_power_deadlines_are_kept_on_a_stated_assumption():
    profile = fit(measure(published, power=False))
    plan = Planner(profile, STEPS).plan(Goal(320))
    assert profile.fitted.power_basis == "assumed"
    assert plan.clocks != STEPS.top
    assert published(plan.clocks)[0] <= 320
    assert plan.power_w == pytest.approx(published(plan.clocks)[1], rel=0.01)
    assert any("Power was not measured" in note for note in plan.notes)


def test_a_lone_power_reading_sets_the_level_of_the_assumption():
    points = measure(published, power=False)
    profile = fit([*points[:-1], changed(points[-1], power_w=20.0)])
    assert profile.fitted.power_basis == "assumed"
    assert Predictor(profile).predict(STEPS.top).power_w == pytest.approx(20)


def test_points_without_power_get_it_from_the_others():
    points = measure(overlapping)
    points[1::3] = [changed(point, power_w=None) for point in points[1::3]]
    assert worst_errors(fit(points), overlapping)[1] < 0.015


def test_a_reading_is_trusted_as_far_as_its_error_allows():
    points = measure(published)
    for error_w, expected in ((0.0, 1.1), (0.3, 1.0)):
        points[8] = changed(points[8], power_w=1.1 * published(points[8].clocks)[1], power_error_w=error_w)
        power_w = Predictor(fit(points)).predict(points[8].clocks).power_w
        assert power_w / published(points[8].clocks)[1] == pytest.approx(expected, abs=0.005)
