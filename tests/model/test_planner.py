import pytest
from hypothesis import given
from hypothesis import strategies as st

from governor.board.catalog import steps_for
from governor.model.clocks import UNSET, Clocks, Steps
from governor.model.plan import Goal
from governor.model.planner import Frontier, Planner, Row
from governor.store.profiles import ProfileStore
from tests.model.test_lemma1 import fits

STEPS = steps_for("tx1")
# The published fits start at the GPU's second step.
PAIRS = [(emc, gpu) for emc in STEPS.emc_mhz for gpu in STEPS.gpu_mhz[1:]]


@pytest.fixture(scope="module")
def resnet(tmp_path_factory):
    return ProfileStore(tmp_path_factory.mktemp("state")).load("resnet152", "tx1")


def latency_ms(fit, emc_mhz, gpu_mhz):
    return 1000 * (fit.a * (emc_mhz / 1000) ** -fit.b + fit.c * (gpu_mhz / 1000) ** -fit.d)


def energy_mj(fit, emc_mhz, gpu_mhz, period_ms=None, idle_w=None):
    busy_ms = latency_ms(fit, emc_mhz, gpu_mhz)
    power_w = fit.kappa_mem * (emc_mhz / 1000) ** 3 + fit.kappa_com * (gpu_mhz / 1000) ** 3 + fit.sigma
    return power_w * busy_ms + (idle_w * (period_ms - busy_ms) if period_ms else 0)


def test_the_documented_plan(resnet):
    plan = Planner(resnet, STEPS).plan(Goal(320)).to_json()
    assert plan["clocks"] == {"emc_mhz": 1065.6, "gpu_mhz": 614.4, "cpu_mhz": 1734}
    assert (round(plan["latency_ms"], 1), round(plan["power_w"], 2), round(plan["energy_mj"], 1)) == (
        286.5,
        2.54,
        727.7,
    )
    lemma = plan["lemma1"]
    assert (lemma["emc_mhz"], lemma["gpu_mhz"], round(lemma["energy_mj"], 1)) == (874.6, 492.1, 746.1)


def test_rounding_both_clocks_up_is_not_the_best_step(resnet):
    planner = Planner(resnet, STEPS)
    rounded, best = planner.plan(Goal(240, policy="lemma1")), planner.plan(Goal(240))
    assert (rounded.clocks[:2], round(rounded.energy_mj)) == ((1600, 998.4), 880)
    assert (best.clocks[:2], round(best.energy_mj)) == ((1331.2, 998.4), 842)


@pytest.mark.parametrize("policy", ["auto", "lemma1"])
def test_an_impossible_deadline_gets_the_fastest_step_and_what_can_be_met(resnet, policy):
    planner = Planner(resnet, STEPS)
    plan = planner.plan(Goal(100, policy=policy))
    assert (plan.feasible, plan.clocks, round(plan.fastest_ms, 1)) == (False, STEPS.top, 229.9)
    assert planner.plan(Goal(plan.fastest_ms, policy=policy)).feasible


@pytest.mark.parametrize(("lower_ms", "fastest_mhz"), [(102, 1600), (90, 800)])
def test_the_fastest_step_is_the_top_one_unless_another_is_surely_faster(lower_ms, fastest_mhz):
    top, lower = Row(Clocks(1600, 1, 1), 100, 110, 3, 1), Row(Clocks(800, 1, 1), lower_ms, lower_ms + 1, 2, 1)
    frontier = Frontier([top, lower], None)
    fastest = frontier.cheapest_within(50)
    assert (fastest.clocks.emc_mhz, fastest.bound_ms) == (fastest_mhz, frontier.rows[0].bound_ms)


def test_a_period_shorter_than_the_deadline_is_the_limit(resnet):
    planner = Planner(resnet, STEPS)
    assert planner.plan(Goal(1000, period_ms=250)).latency_ms <= 250
    assert not planner.plan(Goal(1000, period_ms=200)).feasible


def test_idle_time_changes_the_answer(resnet):
    planner = Planner(resnet, STEPS)
    assert planner.plan(Goal(1000, period_ms=1000)).latency_ms > 1.5 * planner.plan(Goal(1000)).latency_ms


def test_a_board_whose_memory_clock_cannot_be_set(resnet):
    plan = Planner(resnet, Steps((UNSET,), STEPS.gpu_mhz, STEPS.cpu_mhz)).plan(Goal(260, policy="lemma1"))
    assert plan.feasible
    assert plan.to_json()["clocks"]["emc_mhz"] is plan.to_json()["lemma1"]["emc_mhz"] is None


def test_rounding_up_stops_at_the_top():
    assert STEPS.round_up(Clocks(665.6, 950, 5000)) == Clocks(665.6, 998.4, 1734)


@given(fits(degenerate=True), st.floats(0.8, 5), st.sampled_from(["auto", "lemma1"]), st.sampled_from([None, 0, 7.5]))
def test_the_deadline_is_met_whenever_any_step_meets_it(resnet, fit, slack, policy, margin):
    deadline_ms, factor = slack * latency_ms(fit, 1600, 998.4), 1 + (margin or 0) / 100
    planner = Planner(resnet.model_copy(update={"paper": fit}), STEPS)
    plan = planner.plan(Goal(deadline_ms, policy=policy, margin_percent=margin))
    limit_ms = deadline_ms * (1 + 1e-9) / factor
    possible = any(latency_ms(fit, *pair) <= limit_ms for pair in PAIRS)
    assert plan.clocks in STEPS
    assert plan.feasible == possible == (latency_ms(fit, *plan.clocks[:2]) <= limit_ms)


@given(fits(degenerate=True), st.floats(1.0001, 5), st.sampled_from([None, 1, 3]))
def test_auto_equals_brute_force(resnet, fit, slack, periods):
    deadline_ms = slack * latency_ms(fit, 1600, 998.4)
    period_ms = periods and periods * deadline_ms
    planner = Planner(resnet.model_copy(update={"paper": fit}), STEPS)
    plan, idle_w = planner.plan(Goal(deadline_ms, period_ms)), planner.predictor.predict(STEPS.top).idle_power_w
    least_mj = min(energy_mj(fit, *pair, period_ms, idle_w) for pair in PAIRS if latency_ms(fit, *pair) <= deadline_ms)
    assert energy_mj(fit, *plan.clocks[:2], period_ms, idle_w) == pytest.approx(least_mj, rel=1e-12)
    assert plan.energy_mj == pytest.approx(least_mj)
