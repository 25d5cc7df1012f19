import pytest

from governor.control import chooser
from governor.control.clocks import tables
from governor.model.plan import Goal
from governor.model.planner import Planner
from tests.control.harness import RESNET, STEPS, VGG, Toy, true_ms


@pytest.mark.parametrize(("resnet_ms", "vgg_ms"), [(470, 330), (520, 500), (560, 360), (900, 900)])
def test_two_holds_get_the_cheapest_step_that_allows_for_taking_turns(resnet_ms, vgg_ms):
    toy = Toy()
    toy.hold(Goal(resnet_ms))
    toy.hold(Goal(vgg_ms), VGG, hold_id=2)
    resnet, vgg = (Planner(profile, STEPS).table(Goal(1)) for profile in (RESNET, VGG))
    safe = [
        clocks
        for clocks in resnet
        if 2 * resnet[clocks].latency_ms <= resnet_ms and 2 * vgg[clocks].latency_ms <= vgg_ms
    ]
    assert toy.clocks == min(safe, key=lambda clocks: resnet[clocks].energy_mj() + vgg[clocks].energy_mj())
    plans = [toy.controller.plan(hold_id) for hold_id in (1, 2)]
    assert all(plan.feasible and plan.clocks == toy.clocks for plan in plans)


def test_a_periodic_hold_delays_another_by_no_more_than_its_own_work():
    toy = Toy()
    toy.hold(Goal(420, 1000))
    toy.hold(Goal(420, 1000), VGG, hold_id=2)
    plan = toy.controller.plan(1)
    assert plan.feasible
    assert plan.bound_ms == pytest.approx(true_ms(RESNET, toy.clocks) + true_ms(VGG, toy.clocks))


def test_an_impossible_pair_runs_fastest_and_the_other_client_is_told_each_way():
    toy = Toy()
    alone = toy.hold(Goal(300))
    newcomer = toy.hold(Goal(5000), VGG, hold_id=2)
    assert toy.clocks == STEPS.top
    assert newcomer.feasible
    assert "not every deadline can be kept" in newcomer.notes[-1]
    (notice,) = toy.take()
    assert (notice.hold_id, notice.plan.feasible) == (1, False)
    assert notice.plan.fastest_ms == pytest.approx(2 * true_ms(RESNET, STEPS.top))

    toy.controller.release(2, toy.now_s)
    toy.settle()
    assert toy.take() == [(1, alone)]


def test_waiting_for_the_other_hold_is_counted_once_and_forgotten_with_it():
    toy = Toy()
    toy.hold(Goal(600))
    toy.frames(50)
    alone = toy.clocks
    toy.hold(Goal(600), VGG, hold_id=2)
    assert sum(toy.frame((1.0, 1.4, 2.0)[frame // 7 % 3]) > 600 for frame in range(600)) <= 6
    assert toy.clocks != STEPS.top
    toy.controller.release(2, toy.now_s)
    assert toy.settle().bounds.floors == alone
    assert toy.describe()["slowdown"] == pytest.approx(1.0, abs=0.02)


def test_a_slowdown_beyond_what_sharing_explains_raises_the_clocks():
    toy = Toy()
    toy.hold(Goal(620))
    toy.hold(Goal(620), VGG, hold_id=2)
    toy.frames(100, 2.0)
    assert sum(latency_ms > 620 for latency_ms in toy.frames(200, 2.4)) <= 3


@pytest.mark.slow
def test_a_hundred_holds_share_one_planner_and_their_reports_seldom_cause_a_search(monkeypatch):
    calls = []
    for module, name in ((tables, "Planner"), (chooser, "choose")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *args, real=real, name=name: calls.append(name) or real(*args))
    toy = Toy()
    for hold_id in range(100):
        toy.hold(Goal(60_000 + hold_id), hold_id=hold_id)
    toy.wait(1)
    latency_ms = true_ms(RESNET, toy.clocks)
    for report in range(20_000):
        toy.now_s += 1e-4
        toy.report(latency_ms * (1 + report % 7 / 100), report % 100)
        toy.settle()
    assert calls.count("Planner") == 1
    assert calls.count("choose") <= 220  # each hold's arrival and first report, and a few reviews


def test_memory_is_not_slowed_under_a_hold_whose_profile_left_it_to_stock():
    blind = {end: getattr(VGG, end)._replace(emc_mhz=0.0) for end in ("lowest", "highest")}
    profile = VGG.model_copy(update={**blind, "setup": VGG.setup.model_copy(update={"origin": "measured"})})
    toy = Toy()
    assert toy.hold(Goal(2000), profile).clocks.emc_mhz == 0
    assert toy.hold(Goal(2000), hold_id=2).clocks.emc_mhz == STEPS.top.emc_mhz
