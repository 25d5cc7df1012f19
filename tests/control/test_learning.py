"""A hold that learns, on the toy board. tests/sim/bench/test_unedited.py has whole programs, with power."""

import pytest

from governor.model.activity import Activity
from governor.model.plan import Goal
from governor.model.predictor import Predictor
from tests.control.harness import RESNET, STEPS, VGG, Toy

pytestmark = pytest.mark.slow


def learning(deadline_ms, truth=RESNET, **settings):
    toy = Toy(**settings)
    toy.hold(Goal(deadline_ms), truth, learn=True)
    return toy


def change_deadline(toy, deadline_ms):
    toy.controller.set_hold(1, "resnet152", Goal(deadline_ms), toy.learned[-1] if toy.learned else None, toy.now_s)
    toy.settle()


@pytest.mark.parametrize(("truth", "deadline_ms"), [(RESNET, 280), (VGG, 230), (VGG, 2000)])
def test_an_unknown_model_is_learned_from_the_top_down_without_a_miss(truth, deadline_ms):
    toy = Toy()
    plan = toy.hold(Goal(deadline_ms), truth, learn=True)
    assert (plan.clocks, plan.latency_ms, toy.describe()["state"]) == (STEPS.top, None, "learning")
    while not toy.learned:
        assert toy.learn(1)[0] <= deadline_ms
        assert toy.describe()["reports"] < 300
    assert sum(latency_ms > deadline_ms for latency_ms in toy.learn(200)) <= 2
    assert toy.describe()["state"] == "active"
    assert toy.clocks.gpu_mhz < STEPS.top.gpu_mhz
    assert len(toy.learned) <= 2, "a second round takes the risks that the first could not afford"


def test_a_looser_deadline_later_widens_a_learned_profile():
    toy = learning(270)
    toy.learn(200)
    change_deadline(toy, 600)
    assert max(toy.learn(200)) <= 600
    narrow, *_, wide = toy.learned
    assert wide.lowest.gpu_mhz < narrow.lowest.gpu_mhz


def test_a_profile_is_refined_at_ever_longer_intervals():
    toy, moments_s = learning(2000), []
    while toy.now_s < 2100:
        toy.learn(10)
        moments_s += [toy.now_s] * (len(toy.learned) - len(moments_s))
    assert [later - earlier for earlier, later in zip(moments_s, moments_s[1:])] == pytest.approx([600, 1200], abs=60)
    assert sum(point.inferences for point in toy.learned[-1].points) > sum(p.inferences for p in toy.learned[0].points)


def test_a_deadline_with_no_room_stays_at_the_top_until_it_loosens():
    toy = learning(240)
    toy.learn(100)
    assert (toy.switches, toy.learned) == (1, [])
    change_deadline(toy, 400)
    toy.learn(200)
    assert len(toy.learned) == 1


def test_a_deadline_that_even_the_top_misses_is_said_to_be_impossible():
    toy = learning(100)
    toy.learn(30)
    (notice,) = toy.take()
    assert not notice.plan.feasible
    assert notice.plan.fastest_ms == pytest.approx(230, rel=0.03)


@pytest.mark.parametrize(
    "trouble",
    [
        lambda toy: toy.frames(2, 3.0),
        lambda toy: change_deadline(toy, 245),
        lambda toy: toy.hold(Goal(900), VGG, hold_id=2),
    ],
    ids=["misses", "a tighter deadline", "a second hold"],
)
def test_trouble_sends_a_learner_back_to_the_top(trouble):
    toy = learning(400)
    while toy.clocks == STEPS.top:
        toy.learn(1)
    trouble(toy)
    assert toy.clocks == STEPS.top


def test_learning_that_a_passing_disturbance_stopped_is_soon_tried_again():
    toy = learning(330)
    toy.learn(12, 1.4)
    assert "No other step" in toy.describe()["advice"]
    toy.learn(200)
    assert len(toy.learned) == 1


def test_a_cold_first_inference_is_not_learned():
    toy = learning(400)
    toy.frame(20.0)
    toy.learn(200)
    assert max(max(point.latencies_ms) for point in toy.learned[0].points) < 400


def test_a_learner_that_never_reports_does_not_keep_the_top_clocks():
    toy = learning(400)
    toy.wait(11)
    assert (toy.clocks, toy.describe()["state"]) == (None, "quiet")


def test_nothing_is_learned_while_another_program_uses_the_gpu():
    toy = learning(900, announces=True)
    for _ in range(40):
        toy.learn(1, 2.0)
        toy.wait(0.4)
        toy.controller.watch(Activity(toy.now_s, STEPS.top, 1.0, 0.0))
    assert toy.controller.release(1, toy.now_s).findings is None


def test_a_hold_that_ends_midway_leaves_what_it_has_measured():
    toy = learning(400)
    toy.learn(25)
    assert toy.learned == []
    assert len(toy.controller.release(1, toy.now_s).findings.trials) > 1


def test_reports_that_arrive_in_bunches_teach_nothing():
    toy = learning(400)
    for _ in range(10):
        toy.wait(5)
        for _ in range(20):
            toy.report(230)
    assert "bunches" in toy.describe()["advice"]
    assert toy.controller.release(1, toy.now_s).findings is None


def test_a_learned_profile_that_the_frames_contradict_is_learned_afresh_once():
    toy = learning(900)
    toy.learn(200, 1.7)
    toy.learn(250)
    top_ms = [Predictor(profile).predict(STEPS.top).latency_ms for profile in toy.learned]
    assert top_ms == pytest.approx([1.7 * 230, 230], rel=0.03)
    toy.learn(100, 0.5)
    assert len(toy.learned) == 2
