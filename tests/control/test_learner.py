import pytest

from governor.control.types import Learned
from governor.fitting.fit import fit_profile
from governor.model.activity import Activity
from governor.model.plan import Goal
from governor.model.predictor import Predictor
from governor.model.profile import Setup
from tests.control.harness import RESNET, STEPS, VGG, Toy


def learned(toy):
    return toy.take(Learned)


def adopt(toy, goal, event):
    profile = fit_profile(event.points, Setup(model=event.model, board="tx1", origin="learned"))
    toy.controller.set_hold(1, event.model, goal, profile, toy.now_s)
    toy.settle()
    return profile


@pytest.mark.parametrize(("truth", "deadline_ms"), [(RESNET, 280), (RESNET, 400), (VGG, 230), (VGG, 2000)])
def test_an_unknown_model_is_learned_from_the_top_down_without_a_miss(truth, deadline_ms):
    toy, goal = Toy(), Goal(deadline_ms)
    plan = toy.hold(goal, truth, learn=True)
    assert (plan.clocks, plan.latency_ms, toy.describe()["state"]) == (STEPS.top, None, "learning")
    assert max(toy.frames(300)) <= deadline_ms
    (event,) = learned(toy)
    adopt(toy, goal, event)
    assert sum(latency_ms > deadline_ms for latency_ms in toy.frames(300)) <= 3
    assert toy.describe()["state"] == "active"
    assert toy.clocks.gpu_mhz < STEPS.top.gpu_mhz
    assert learned(toy) == []


def test_a_looser_deadline_later_widens_a_learned_profile():
    toy = Toy()
    toy.hold(Goal(280), learn=True)
    toy.frames(300)
    narrow = adopt(toy, Goal(600), *learned(toy))
    assert max(toy.frames(300)) <= 600
    wide = adopt(toy, Goal(600), *learned(toy))
    assert wide.lowest.gpu_mhz < narrow.lowest.gpu_mhz
    assert wide.lowest.emc_mhz < narrow.lowest.emc_mhz


def test_a_deadline_with_no_room_stays_at_the_top_until_it_loosens():
    toy = Toy()
    toy.hold(Goal(245), learn=True)
    toy.frames(100)
    assert (toy.switches, learned(toy)) == (1, [])
    toy.hold(Goal(400), learn=True)
    toy.frames(300)
    assert len(learned(toy)) == 1


def test_a_deadline_that_even_the_top_misses_is_said_to_be_impossible():
    toy = Toy()
    toy.hold(Goal(100), learn=True)
    toy.frames(30)
    (notice,) = toy.take()
    assert not notice.plan.feasible
    assert notice.plan.fastest_ms == pytest.approx(230, rel=0.03)


@pytest.mark.parametrize(
    "trouble",
    [
        lambda toy: toy.frame(3.0),
        lambda toy: toy.hold(Goal(245), learn=True),
        lambda toy: toy.hold(Goal(900), VGG, hold_id=2),
    ],
    ids=["a miss", "a tighter deadline", "a second hold"],
)
def test_trouble_sends_a_learner_back_to_the_top(trouble):
    toy = Toy()
    toy.hold(Goal(400), learn=True)
    toy.frames(30)
    assert toy.clocks != STEPS.top
    trouble(toy)
    assert toy.clocks == STEPS.top


def test_a_cold_first_inference_is_not_learned():
    toy = Toy()
    toy.hold(Goal(400), learn=True)
    toy.frame(20.0)
    toy.frames(300)
    assert max(max(point.latencies_ms) for point in learned(toy)[0].points) < 400


def test_a_learner_that_never_reports_does_not_keep_the_top_clocks():
    toy = Toy()
    toy.hold(Goal(400), learn=True)
    toy.wait(11)
    assert (toy.clocks, toy.describe()["state"]) == (None, "quiet")


def test_nothing_is_learned_while_another_program_uses_the_gpu():
    toy = Toy(announces=True)
    toy.hold(Goal(900), learn=True)
    for _ in range(40):
        toy.frame(2.0)
        toy.wait(0.4)
        toy.controller.watch(Activity(toy.now_s, STEPS.top, 1.0, 0.0))
    assert toy.describe()["reason"] == "learning: measuring step 1"


def test_a_learned_profile_that_the_frames_contradict_is_learned_afresh_once():
    toy, goal = Toy(), Goal(900)
    toy.hold(goal, learn=True)
    toy.frames(300, 1.7)
    wrong = adopt(toy, goal, *learned(toy))
    toy.frames(400)
    right = adopt(toy, goal, *learned(toy))
    top_ms = [Predictor(profile).predict(STEPS.top).latency_ms for profile in (wrong, right)]
    assert top_ms == pytest.approx([1.7 * 230, 230], rel=0.03)
    toy.frames(400, 0.5)
    assert learned(toy) == []
