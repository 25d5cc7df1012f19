import dataclasses

import pytest

from governor.base.errors import InputError
from governor.model.clocks import Bounds
from governor.model.plan import Goal
from tests.control.harness import RESNET, STEPS, VGG, Toy


def power_w(clocks):
    return RESNET.paper.power_w(clocks.emc_mhz / 1000, clocks.gpu_mhz / 1000)


def test_near_a_trip_point_the_floors_go_and_the_caps_stay_until_the_board_has_cooled():
    toy = Toy()
    plan = toy.hold(Goal(320))
    assert toy.observe(headroom_c=3.5).bounds == Bounds.pinned(plan.clocks)
    for headroom_c in (2.5, 3.5, 2, 4):
        assert toy.observe(headroom_c=headroom_c).bounds == Bounds(caps=plan.clocks)
        toy.wait(20)
    (notice,) = toy.take()
    assert not notice.plan.feasible
    assert "thermal" in notice.plan.notes[-1]
    assert toy.describe()["state"] == "yielding"
    assert ["thermal trip point" in line for line in toy.log()] == [True]
    assert toy.observe(headroom_c=4.5).bounds == Bounds.pinned(plan.clocks)
    assert toy.take() == [(1, plan)]


def test_a_calibration_is_named_to_the_holder_whose_misses_are_counted_and_teach_nothing():
    toy = Toy()
    toy.hold(Goal(320))
    toy.frames(50)
    before = toy.describe()
    toy.controller.give_way("a calibration of vgg19")
    toy.frames(20, 3.0)
    (notice,) = toy.take()
    assert not notice.plan.feasible
    assert notice.plan.notes[-1].startswith("Not in effect: a calibration of vgg19")
    assert (toy.describe()["misses"], toy.describe()["slowdown"]) == (before["misses"] + 20, before["slowdown"])
    toy.controller.give_way(None)
    assert toy.settle().bounds.floors.gpu_mhz < STEPS.top.gpu_mhz
    assert [notice.plan.feasible for notice in toy.take()] == [True]


def test_throttling_is_named_logged_once_and_not_taken_for_drift():
    toy = Toy()
    toy.hold(Goal(400))
    for _ in range(300):
        toy.frame(1.3)
        toy.observe(throttled=("cpu",))
    assert toy.describe()["reason"].endswith("CPU throttled")
    assert toy.describe()["advice"] is None
    assert len(toy.log()) == 1


def test_new_caps_are_respected_and_the_slowdown_is_remembered():
    toy = Toy()
    toy.hold(Goal(290))
    toy.frames(50, 1.1)
    toy.take()
    toy.steps = dataclasses.replace(STEPS, gpu_mhz=STEPS.gpu_mhz[:7])
    assert toy.observe(overwritten=("gpu",)).bounds.floors == toy.steps.top
    assert [notice.plan.feasible for notice in toy.take()] == [False]
    assert toy.describe()["slowdown"] == pytest.approx(1.1, abs=0.02)


@pytest.mark.parametrize("every_s", [1, 60])
def test_a_program_that_keeps_setting_the_clocks_is_not_fought(every_s):
    toy = Toy()
    toy.hold(Goal(320))
    overwrites = 0
    for _ in range(4 * 3600 // every_s):
        toy.wait(every_s)
        overwrites += toy.clocks is not None
        toy.observe(overwritten=("gpu",) if toy.clocks else ())
    assert overwrites <= 8
    assert [line.split()[2] for line in toy.log()] == ["changed", "keeps"]


def test_an_occasional_change_of_power_mode_never_ends_the_governing():
    toy = Toy()
    plan = toy.hold(Goal(320))
    for _ in range(10):
        toy.wait(3600)
        assert toy.observe(overwritten=("cpu", "gpu")).bounds.floors == plan.clocks


@pytest.mark.parametrize("policy", ["auto", "lemma1"])
def test_the_power_budget_bounds_every_choice(policy):
    toy = Toy(power_budget_w=2.8)
    assert toy.hold(Goal(320, policy=policy)).feasible
    plan = toy.hold(Goal(240, policy=policy))
    assert not plan.feasible
    assert plan.fastest_ms == plan.bound_ms > 240
    assert "2.8 W" in plan.notes[-1]
    assert power_w(toy.clocks) <= 2.8
    toy.frames(20, 2.0)
    assert power_w(toy.clocks) <= 2.8
    toy.hold(Goal(100), VGG, hold_id=2)
    assert 2.6 < power_w(toy.clocks) <= 2.8


def test_a_budget_that_no_step_meets_gets_the_least_power():
    plan = Toy(power_budget_w=0.5).hold(Goal(320))
    assert plan.clocks[:2] == (408, 153.6)
    assert not plan.feasible


def test_learning_is_refused_under_a_power_budget():
    toy = Toy(power_budget_w=5.0)
    with pytest.raises(InputError, match="governor calibrate"):
        toy.hold(Goal(320), learn=True)
    assert toy.settle().reason == "no hold"
