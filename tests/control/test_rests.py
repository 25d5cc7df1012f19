import functools
import itertools
import random

import pytest

from governor.model.clocks import UNSET, Bounds, Clocks
from governor.model.plan import Goal
from tests.control.harness import VGG
from tests.control.harness import Toy as AnyToy

PARKED = Bounds(caps=Clocks(408, 76.8, UNSET))
Toy = functools.partial(AnyToy, announces=True)


def resting(toy):
    return not any(toy.clocks)


def play(toy, starts_s):
    """Returns how many frames after the first five began at rest, and how many were followed by one."""
    caught = rests = 0
    for index, start_s in enumerate(starts_s):
        toy.wait(start_s - toy.now_s)
        caught += index >= 5 and (resting(toy) or toy.now_s > start_s + 1e-9)
        toy.frame()
        rests += resting(toy)
    return caught, rests


@pytest.mark.parametrize("switch_s", [0.002, 0.015, 0.06])
@pytest.mark.parametrize("jitter_s", [0.0, 0.003, 0.02])
def test_clocks_drop_in_the_gap_and_are_back_for_the_next_frame(switch_s, jitter_s):
    toy, jitter = Toy(switch_s=switch_s), random.Random(1)
    toy.hold(Goal(320, 1000))
    caught, rests = play(toy, [frame + jitter.gauss(0, jitter_s) for frame in range(1, 501)])
    assert caught <= 10
    assert rests >= 490
    assert toy.describe()["misses"] <= 5


@pytest.mark.parametrize(
    ("goal", "settings"),
    [
        (Goal(320, 320), {}),
        (Goal(320, 1000), {"switch_s": 0.2}),
        (Goal(320, 1000), {"drop_between_frames": False}),
        (Goal(320, 1000, "lemma1"), {}),
        (Goal(320, 1000), {"announces": False}),
    ],
    ids=["short gap", "slow switch", "turned off", "lemma1", "a released client"],
)
def test_clocks_stay_up(goal, settings):
    toy = Toy(**{"switch_s": 0.015, **settings})
    toy.hold(goal)
    assert play(toy, [1 + frame * (goal.period_ms or 1000) / 1000 for frame in range(25)]) == (0, 0)


def test_regular_frames_need_no_period_to_be_foreseen():
    toy = Toy(switch_s=0.015)
    toy.hold(Goal(320))
    play(toy, range(1, 10))
    assert play(toy, range(10, 50)) == (0, 40)
    assert toy.bounds == PARKED


def test_irregular_frames_rest_unless_their_deadline_cannot_spare_the_switch():
    rng = random.Random(1)
    starts_s = list(itertools.accumulate(0.4 + rng.expovariate(1) for _ in range(300)))
    roomy, tight = Toy(switch_s=0.04, noise=0.005), Toy(switch_s=0.04, noise=0.005)
    roomy.hold(Goal(320))
    tight.hold(Goal(245))
    assert play(roomy, starts_s)[1] > 240
    assert play(tight, starts_s)[1] < 5
    assert roomy.describe()["misses"] <= 3 >= tight.describe()["misses"]


def test_quick_switches_of_one_clock_do_not_make_a_short_gap_look_long_enough():
    toy = Toy(switch_s=0.001, noise=0.0)
    for deadline_ms in (245, 255) * 5:
        toy.hold(Goal(deadline_ms, 300))
    assert play(toy, [1 + 0.3 * frame for frame in range(20)]) == (0, 0)


def test_late_and_skipped_frames_cost_no_deadline():
    toy = Toy(switch_s=0.015)
    toy.hold(Goal(320, 1000))
    _, rests = play(toy, [frame + 0.3 * (frame % 40 == 0) for frame in range(1, 300) if frame % 25])
    assert toy.describe()["misses"] <= 2
    assert rests > 250


def test_frames_that_come_early_miss_only_once():
    toy = Toy(switch_s=0.04, noise=0.005)
    toy.hold(Goal(245, 2000))
    play(toy, [2 * frame - 0.8 * (frame % 20 == 0) for frame in range(1, 300)])
    assert toy.describe()["misses"] == 1


def test_set_deadline_ends_a_rest():
    toy = Toy(switch_s=0.015)
    toy.hold(Goal(320, 1000))
    play(toy, range(1, 10))
    assert toy.bounds == PARKED
    assert toy.hold(Goal(320, 1000)).clocks == toy.clocks


def test_a_second_hold_that_never_reports_prevents_rests():
    toy = Toy(switch_s=0.015)
    toy.hold(Goal(600, 2000))
    toy.hold(Goal(600, 2000), VGG, hold_id=2)
    assert play(toy, range(2, 40, 2)) == (0, 0)


@pytest.mark.parametrize("wake", [AnyToy.frame, lambda toy: toy.hold(Goal(320))], ids=["report", "set_deadline"])
def test_a_hold_that_stops_reporting_gives_the_board_back_until_it_speaks(wake):
    toy = AnyToy()
    toy.hold(Goal(320))
    toy.frames(5)
    working = toy.clocks
    toy.wait(9.9)
    assert toy.clocks == working
    toy.wait(0.2)
    assert (toy.clocks, toy.settle().wake_at_s, toy.describe()["state"]) == (None, None, "quiet")
    wake(toy)
    assert (toy.clocks, toy.describe()["state"]) == (working, "active")


def test_a_slow_rhythm_is_not_silence():
    toy = Toy(drop_between_frames=False)
    toy.hold(Goal(320, 60_000))
    toy.frame()
    toy.wait(170)
    assert toy.describe()["state"] == "active"
    toy.wait(20)
    assert toy.describe()["state"] == "quiet"


def test_a_hold_that_never_reports_keeps_its_clocks_and_is_never_quiet():
    toy = Toy()
    plan = toy.hold(Goal(320, 1000))
    toy.wait(86_400)
    assert toy.observe()[:2] == (Bounds.pinned(plan.clocks), None)


def test_a_quiet_hold_stops_counting_against_the_others():
    toy = AnyToy()
    alone = toy.hold(Goal(320))
    toy.hold(Goal(200), VGG, hold_id=2)
    toy.frame(hold_id=2)
    assert toy.clocks != alone.clocks
    toy.wait(11)
    assert toy.controller.plan(1) == alone
