import math

import numpy as np
import pytest

from governor.base.errors import InputError
from governor.fitting.forms import fit_form
from governor.importers.sweep_table import read_sweep
from governor.model.clocks import UNSET, Clocks, Steps
from governor.model.plan import Goal
from governor.model.planner import Planner
from governor.model.predictor import Predictor
from governor.model.profile import Point, Profile
from tests.fitting.boards import (
    RESNET,
    STEPS,
    THREE_CLOCKS,
    changed,
    fit,
    measure,
    overlapping,
    published,
    worst_errors,
)

DOZEN = Steps.of((408, 1065.6, 1600), (153.6, 307.2, 614.4, 998.4), (1734,))


def test_the_seven_parameters_come_back_and_their_form_is_chosen():
    profile = fit(measure(published, DOZEN))
    assert profile.paper.model_dump() == pytest.approx(RESNET, rel=2e-3)
    assert (profile.fitted.latency.form, profile.fitted.power.form) == ("paper", "paper")


def test_cross_validation_rejects_the_published_forms_where_they_are_wrong():
    profile = fit(measure(overlapping, DOZEN))
    latency, power = profile.fitted.latency, profile.fitted.power
    assert (latency.form, power.form) == ("overlap", "rich")
    assert latency.form_errors["paper"].worst_percent > 5 > 1 > latency.errors.worst_percent
    assert worst_errors(profile, overlapping).max() < 0.01


def test_cross_validated_errors_are_those_of_points_left_out():
    errors = fit(measure(published, noise=0.03)).fitted.latency.errors
    assert 1.2 < errors.median_percent < 4 < errors.worst_percent


def test_the_cpu_clock_has_its_own_effect():
    profile = fit(measure(overlapping, THREE_CLOCKS)[::7])
    assert worst_errors(profile, overlapping, THREE_CLOCKS).max() < 0.015


def test_the_seven_parameters_are_for_the_top_cpu_rate():
    def board(clocks):
        latency_ms, power_w = published(clocks)
        return latency_ms + 20 * (1734 / clocks.cpu_mhz - 1), power_w - 0.5 * (1 - (clocks.cpu_mhz / 1734) ** 3)

    assert fit(measure(board, THREE_CLOCKS)[::7]).paper.model_dump() == pytest.approx(RESNET, rel=0.02)


def test_the_cpu_can_be_the_compute_clock():
    def board(clocks):
        return published(clocks._replace(gpu_mhz=clocks.cpu_mhz))

    steps = Steps.of(STEPS.emc_mhz, (76.8,), THREE_CLOCKS.cpu_mhz)
    profile = fit(measure(board, steps), compute="cpu")
    assert profile.paper.model_dump() == pytest.approx(RESNET, rel=2e-3)
    assert worst_errors(profile, board, [Clocks(800, 76.8, 918)]).max() < 0.002


@pytest.mark.parametrize(("samples", "noise"), [(1, 0), (9, 0.02)])
def test_a_top_step_that_is_slower_than_its_neighbours_is_believed_and_avoided(samples, noise):
    def board(clocks):
        latency_ms, power_w = overlapping(clocks)
        return latency_ms * (1.2 if clocks == STEPS.top else 1), power_w

    profile = fit(measure(board, samples=samples, noise=noise))
    assert worst_errors(profile, board)[0] < 1e-4 + noise * 1.2
    assert Planner(profile, STEPS).plan(Goal(1)).clocks == Clocks(1065.6, 998.4, 1734)


def test_a_slow_memory_rate_is_carried_to_its_unmeasured_steps():
    def board(clocks):
        latency_ms, power_w = overlapping(clocks)
        return latency_ms * (1.1 if clocks.emc_mhz == 1065.6 else 1), power_w

    points = [point for point in measure(board) if point.clocks[:2] not in ((1065.6, 460.8), (1065.6, 768))]
    assert worst_errors(fit(points), board)[0] < 0.015


def test_noisy_points_are_improved_by_their_neighbours():
    points = measure(overlapping, samples=4, noise=0.03)
    raw = max(abs(point.mean_ms / overlapping(point.clocks)[0] - 1) for point in points)
    assert worst_errors(fit(points), overlapping)[0] < raw / 1.5


def test_an_odd_step_in_a_full_sweep_keeps_its_value():
    steps = Steps.of(STEPS.emc_mhz, np.linspace(200, 998.4, 10).tolist(), np.linspace(400, 1734, 10).tolist())
    points = measure(overlapping, steps, samples=9, noise=0.01, power=False)
    for index in (55, 156, 257):
        points[index] = changed(points[index], latencies_ms=[1.2 * ms for ms in points[index].latencies_ms])
    predict = Predictor(fit(points)).predict
    assert all(predict(point.clocks).latency_ms == pytest.approx(point.mean_ms, rel=0.02) for point in points)


def test_lone_values_are_kept_exactly_even_beside_one_repeat():
    points = measure(overlapping, noise=0.03, power=False)
    planner = Planner(fit([*points, changed(points[0], latencies_ms=[1.1 * points[0].mean_ms])]), STEPS)
    for point in points[1:]:
        row = planner.table(Goal(1, margin_percent=0))[point.clocks]
        assert point.mean_ms * (1 - 2e-6) < row.bound_ms <= point.mean_ms


def test_a_cold_first_inference_does_not_move_the_typical_latency():
    points = measure(published, samples=9, noise=0.005)
    points[3] = changed(points[3], latencies_ms=[20_000.0, *points[3].latencies_ms])
    assert worst_errors(fit(points), published)[0] < 0.005


DEGENERATE = {
    "flat": lambda clocks: (10.0, 5.0),
    "no memory term": lambda clocks: (5000 / clocks.gpu_mhz, 2 + clocks.gpu_mhz / 500),
    "no compute term": lambda clocks: (5000 / clocks.emc_mhz, 2 + clocks.emc_mhz / 500),
    "backwards": lambda clocks: (10 + clocks.emc_mhz / 500 + clocks.gpu_mhz / 500, 9 - clocks.gpu_mhz / 500),
    "desktop scale": lambda clocks: (overlapping(clocks)[0] / 1e4, 50 * overlapping(clocks)[1]),
    "minutes": lambda clocks: (overlapping(clocks)[0] * 1e4, overlapping(clocks)[1] / 50),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_boards_are_planned_at_their_best_step(name):
    board = DEGENERATE[name]
    planner = Planner(fit(measure(board)), STEPS)
    deadline_ms = 1.5 * min(board(clocks)[0] for clocks in STEPS)
    least_mj = min(math.prod(board(clocks)) for clocks in STEPS if board(clocks)[0] <= deadline_ms / 1.02)
    assert math.prod(board(planner.plan(Goal(deadline_ms)).clocks)) <= least_mj * 1.0001
    assert planner.plan(Goal(deadline_ms, policy="lemma1")).clocks in STEPS


@pytest.mark.parametrize("emc_mhz", [UNSET, 1600])
def test_a_clock_that_is_blank_or_never_varied_has_no_terms(emc_mhz):
    steps = Steps.of((emc_mhz,), STEPS.gpu_mhz, (UNSET,))
    points = measure(lambda clocks: published(clocks._replace(emc_mhz=1600)), steps)
    profile = fit(points)
    assert (profile.paper.b, profile.paper.kappa_mem) == (0, 0)
    plan = Planner(profile, THREE_CLOCKS).plan(Goal(280))
    assert (plan.clocks.emc_mhz, plan.clocks.cpu_mhz) == (1600, 1734)
    assert (plan.latency_ms, plan.power_w) == pytest.approx(published(plan.clocks), rel=1e-4)


def test_any_valid_points_give_a_usable_profile_or_a_message():
    rng = np.random.default_rng(1)
    fitted = 0
    for wildness in np.tile([0.01, 0.5, 3], 6):
        axes = [rng.choice([1, 40.8, 400, 401, 2000, 1e5], rng.integers(1, 4)) for _ in range(3)]
        points = [
            Point(
                **Clocks(*(rng.choice(rates) for rates in axes))._asdict(),
                latencies_ms=rng.lognormal(6, wildness, rng.integers(1, 4)).tolist(),
                power_w=rng.choice([None, rng.lognormal(2, wildness / 2)]),
                idle_power_w=rng.choice([None, None, rng.lognormal(2, wildness / 2)]),
                busy_fraction=rng.choice([1, 0.5, 1e-3]),
            )
            for _ in range(rng.integers(2, 9))
        ]
        try:
            profile = Profile.model_validate_json(fit(points, origin="measured").model_dump_json())
        except InputError:
            continue
        for steps in (profile.measured_steps(), THREE_CLOCKS):
            plan = Planner(profile, steps).plan(Goal(400, 500))
            assert 0 < plan.latency_ms <= plan.bound_ms < math.inf
            assert 0 < plan.energy_mj < math.inf
        fitted += 1
    assert fitted >= 12


@pytest.mark.parametrize("failing", [{"paper"}, {"paper", "overlap", "layered"}])
def test_a_fit_fails_only_if_every_form_does(monkeypatch, failing):
    def fit_or_fail(form, *arguments, **options):
        if form.name in failing:
            raise np.linalg.LinAlgError
        return fit_form(form, *arguments, **options)

    monkeypatch.setattr("governor.fitting.surface.fit_form", fit_or_fail)
    if "layered" in failing:
        with pytest.raises(InputError, match="does not converge"):
            fit(measure(overlapping))
    else:
        assert set(fit(measure(overlapping)).fitted.latency.form_errors) == {"overlap", "layered"}


@pytest.mark.slow
def test_every_form_fits_a_real_sweep_whose_memory_rates_span_a_factor_of_45(shared_data):
    fitted = fit(read_sweep(shared_data / "boards/tx2-hsto-three-clocks.csv"), board="tx2").fitted
    assert set(fitted.latency.form_errors) == {"paper", "overlap", "layered"}
    assert fitted.latency.errors.median_percent < 5
