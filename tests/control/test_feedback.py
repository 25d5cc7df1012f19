import pytest

from governor.model.plan import Goal
from governor.model.planner import Planner
from tests.control.harness import RESNET, STEPS, VGG, Toy, true_ms


def misses(latencies_ms, deadline_ms):
    return sum(latency_ms > deadline_ms for latency_ms in latencies_ms)


@pytest.mark.parametrize("policy", ["auto", "lemma1"])
@pytest.mark.parametrize("profile", [RESNET, VGG], ids=["resnet152", "vgg19"])
def test_before_any_report_the_plan_is_the_planners(profile, policy):
    toy, planner = Toy(), Planner(profile, STEPS)
    for deadline_ms in (100, 165, 240, 320, 1000):
        for goal in (Goal(deadline_ms, None, policy), Goal(deadline_ms, 1200, policy, 99.9, 5)):
            assert toy.hold(goal, profile) == planner.plan(goal)
            assert toy.clocks == planner.plan(goal).clocks


def test_an_unchanged_hold_gets_the_same_plan_and_decision_objects():
    toy = Toy()
    plan, decision = toy.hold(Goal(300)), toy.settle()
    assert toy.hold(Goal(300)) is plan
    assert toy.settle() is decision


def test_the_board_is_given_back_with_the_last_hold():
    toy = Toy()
    toy.hold(Goal(300))
    toy.controller.release(1, toy.now_s)
    assert toy.settle() == (None, None, "no hold")


@pytest.mark.parametrize(("percentile", "frames", "allowed"), [(99, 2000, 20), (99.9, 10_000, 10)])
@pytest.mark.parametrize("noise", [0.005, 0.02, 0.06])
def test_a_profile_with_no_margin_gets_one_from_the_reports(percentile, frames, allowed, noise):
    toy = Toy(noise)
    deadline_ms = 1.001 * toy.hold(Goal(290)).latency_ms
    toy.hold(Goal(deadline_ms, percentile=percentile))
    assert misses(toy.frames(frames), deadline_ms) <= allowed


@pytest.mark.parametrize("deadline_ms", range(255, 300, 6))
def test_steady_noise_seldom_moves_the_clocks(deadline_ms):
    toy = Toy()
    toy.hold(Goal(deadline_ms))
    toy.frames(3000)
    assert toy.switches <= 3000 / 30


def test_misses_that_a_low_percentile_allows_do_not_shake_the_clocks():
    toy = Toy()
    toy.hold(Goal(1.015 * toy.hold(Goal(290)).latency_ms, percentile=50))
    assert 100 < misses(toy.frames(1000), toy.controller.plan(1).goal.deadline_ms) < 500
    assert toy.switches < 80


def test_a_sudden_slowdown_is_met_at_once_and_left_slowly():
    toy = Toy()
    toy.hold(Goal(310))
    toy.frames(300)
    before = toy.clocks
    assert misses(toy.frames(200, 1.2), 310) <= 3
    assert toy.describe()["slowdown"] == pytest.approx(1.2, abs=0.015)
    raised = toy.clocks
    toy.frames(8)
    assert toy.clocks == raised
    toy.frames(192)
    assert true_ms(RESNET, toy.clocks) == pytest.approx(true_ms(RESNET, before), rel=0.02)


def test_a_trend_raises_the_clocks_before_it_costs_deadlines():
    toy = Toy()
    toy.hold(Goal(310))
    assert misses([toy.frame(1 + 0.2 * frame / 600) for frame in range(600)], 310) <= 6


def test_one_outlier_raises_the_clocks_for_a_few_frames_only():
    toy = Toy(noise=0.005)
    toy.hold(Goal(320))
    toy.frames(300)
    before = toy.clocks
    toy.frame(5.0)
    assert toy.clocks.gpu_mhz == STEPS.top.gpu_mhz
    assert toy.describe()["reason"] == "raised after a late frame"
    toy.frames(3)
    assert toy.clocks == before
    assert toy.take() == []


def test_outliers_too_frequent_for_the_percentile_are_allowed_for():
    toy = Toy(noise=0.005)
    toy.hold(Goal(300))
    assert misses([toy.frame(1.15 if frame % 20 == 0 else 1.0) for frame in range(2000)], 300) <= 20


def test_a_profile_that_is_far_too_pessimistic_is_corrected_without_a_miss():
    toy = Toy()
    assert not toy.hold(Goal(110)).feasible
    assert misses(toy.frames(400, 0.35), 110) == 0
    assert [notice.plan.feasible for notice in toy.take()] == [True]
    assert toy.clocks.gpu_mhz < 700


def test_a_report_across_a_switch_is_judged_against_both_clocks():
    toy = Toy()
    for index in range(60):
        start_s, first = toy.now_s, toy.hold(Goal((250, 400)[index % 2], margin_percent=0)).clocks
        toy.now_s += true_ms(RESNET, first) / 2000
        second = toy.hold(Goal((400, 250)[index % 2], margin_percent=0)).clocks
        toy.now_s += true_ms(RESNET, second) / 2000
        toy.report(1000 * (toy.now_s - start_s))
    assert first != second
    assert toy.describe()["slowdown"] == pytest.approx(1.0, abs=0.001)


def test_a_report_from_before_the_clocks_were_set_counts_but_teaches_nothing():
    toy = Toy()
    toy.hold(Goal(320))
    before = toy.clocks
    toy.report(5000.0)
    assert toy.settle().bounds.floors == before
    assert [toy.describe()[key] for key in ("reports", "misses", "slowdown")] == [1, 1, None]


def test_a_deadline_may_change_on_every_frame():
    toy = Toy()
    late, clocks = 0, {}
    for frame in range(900):
        deadline_ms = (255, 280, 400)[frame % 3]
        clocks[deadline_ms] = toy.hold(Goal(deadline_ms)).clocks
        late += toy.frame() > deadline_ms
    assert late <= 9
    assert true_ms(RESNET, clocks[255]) < true_ms(RESNET, clocks[280]) < true_ms(RESNET, clocks[400])


def test_lemma1_stays_open_loop():
    toy = Toy()
    plan = toy.hold(Goal(300, 2000, "lemma1"))
    toy.frames(100, 1.3)
    assert (toy.switches, toy.controller.plan(1)) == (1, plan)
    assert toy.describe()["slowdown"] == pytest.approx(1.3, abs=0.02)


def test_a_given_margin_replaces_the_measured_spread_but_not_the_slowdown():
    toy = Toy(noise=0.005)
    toy.hold(Goal(380, margin_percent=30))
    toy.frames(300, 1.1)
    plan = toy.controller.plan(1)
    assert plan.latency_ms == pytest.approx(1.1 * true_ms(RESNET, plan.clocks), rel=0.01)
    assert plan.bound_ms == pytest.approx(1.3 * plan.latency_ms, rel=0.01)


def test_lasting_drift_advises_calibrating_until_it_ends():
    toy = Toy()
    toy.hold(Goal(400))

    def advice_after(frames, factor):
        for _ in range(frames):
            toy.frame(factor)
            toy.observe()
        return toy.describe()["advice"]

    assert advice_after(60, 1.25) is None
    assert "governor calibrate --model resnet152" in advice_after(200, 1.25)
    assert advice_after(30, 1.0) is None


def test_percentiles_describe_the_latest_reports():
    toy = Toy()
    toy.hold(Goal(300))
    for latency_ms in [900.0] * 500 + [float(n) for n in range(1, 1001)]:
        toy.report(latency_ms)
    assert [toy.describe()[key] for key in ("reports", "misses", "p50_ms", "p99_ms")] == [1500, 1200, 500, 990]
