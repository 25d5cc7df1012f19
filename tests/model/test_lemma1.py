import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from governor.model.lemma1 import Range, Solver
from governor.model.paper import PaperFit
from governor.store.profiles import ProfileStore

MEMORY, COMPUTE = Range(0.102, 1.6), Range(0.1536, 0.9984)


def fits(degenerate=False):
    def parameter(low, high):
        return st.floats(low, high) | st.just(0.0) if degenerate else st.floats(low, high)

    return st.builds(
        PaperFit,
        a=parameter(0.005, 0.5),
        b=parameter(0.1, 2.5),
        c=st.floats(0.005, 0.5),
        d=parameter(0.1, 2.5),
        kappa_mem=parameter(0.01, 3),
        kappa_com=parameter(0.01, 5),
        sigma=st.floats(0.1, 10),
    )


@pytest.fixture
def published(state_dir):
    return lambda model: ProfileStore(state_dir).load(model, "tx1").paper


def digits(solution):
    return round(solution.memory_ghz, 4), round(solution.compute_ghz, 4), round(solution.energy_j, 4)


@pytest.mark.parametrize(
    ("model", "deadline_s", "lemma", "optimum"),
    [
        ("resnet152", 0.26, (1.2204, 0.7730, 0.7510), (1.2204, 0.7730, 0.7510)),
        ("resnet152", 0.32, (0.8746, 0.4921, 0.7461), (1.0344, 0.6178, 0.7274)),
        ("vgg19", 0.165, (1.6000, 0.9082, 0.5866), (1.6000, 0.9082, 0.5866)),
        ("vgg19", 0.22, (1.2446, 0.5955, 0.5776), (1.4421, 0.7090, 0.5645)),
    ],
)
def test_check_values(published, model, deadline_s, lemma, optimum):
    solver = Solver(published(model), MEMORY, COMPUTE)
    assert digits(solver.lemma1(deadline_s)) == lemma
    assert digits(solver.optimum(deadline_s)) == optimum


@pytest.mark.parametrize(
    ("model", "latency_s", "energy_j", "latency_cut", "energy_cut"),
    [("resnet152", 0.2299, 0.8804, 85, 82), ("vgg19", 0.1589, 0.6085, 93, 91)],
)
def test_top_clocks_and_what_the_memory_clock_buys(published, model, latency_s, energy_j, latency_cut, energy_cut):
    fit = published(model)
    fast_s, slow_s = fit.latency_s(1.6, 0.9984), fit.latency_s(0.102, 0.9984)
    fast_j, slow_j = fast_s * fit.power_w(1.6, 0.9984), slow_s * fit.power_w(0.102, 0.9984)
    assert (round(fast_s, 4), round(fast_j, 4)) == (latency_s, energy_j)
    assert (round(100 * (1 - fast_s / slow_s)), round(100 * (1 - fast_j / slow_j))) == (latency_cut, energy_cut)


def test_cutting_a_clock_to_its_limit_would_miss(published):
    fit = published("vgg19")
    unlimited = Solver(fit, Range(0.102, 10), COMPUTE).lemma1(0.165)
    assert round(unlimited.memory_ghz, 3) == 1.689
    assert round(1000 * fit.latency_s(1.6, unlimited.compute_ghz), 1) == 169.1
    assert Solver(fit, MEMORY, COMPUTE).lemma1(0.165).latency_s == pytest.approx(0.165)


@pytest.mark.parametrize(("model", "waste_percent"), [("resnet152", 150), ("vgg19", 236)])
def test_the_lemma_wastes_energy_at_a_loose_deadline(published, model, waste_percent):
    solver = Solver(published(model), MEMORY, COMPUTE)
    best = solver.optimum(1.0)
    assert round(100 * (solver.lemma1(1.0).energy_j / best.energy_j - 1)) == waste_percent
    assert solver.lemma1(best.latency_s).energy_j == pytest.approx(best.energy_j)


def test_an_impossible_deadline_gets_the_top_clocks(published):
    solver = Solver(published("resnet152"), MEMORY, COMPUTE)
    for solution in solver.lemma1(0.2), solver.optimum(0.2):
        assert (solution.memory_ghz, solution.compute_ghz, solution.feasible) == (1.6, 0.9984, False)


def scipy_minimum(fit, deadline_s, objective, lows):
    """In logarithms the problem is convex, so a local solver finds the optimum."""
    highs = np.log([MEMORY.high_ghz, COMPUTE.high_ghz])
    result = minimize(
        lambda x: math.log(objective(*np.exp(x))),
        highs,
        method="SLSQP",
        bounds=list(zip(np.log(lows), highs)),
        constraints={"type": "ineq", "fun": lambda x: math.log(deadline_s / fit.latency_s(*np.exp(x)))},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return math.exp(result.fun)


@given(fits(degenerate=True), st.floats(1.001, 6))
def test_optimum_agrees_with_scipy(fit, slack):
    deadline_s = slack * fit.latency_s(MEMORY.high_ghz, COMPUTE.high_ghz)
    ours = Solver(fit, MEMORY, COMPUTE).optimum(deadline_s)
    lows = MEMORY.low_ghz, COMPUTE.low_ghz
    theirs_j = scipy_minimum(fit, deadline_s, lambda m, g: fit.power_w(m, g) * fit.latency_s(m, g), lows)
    assert ours.latency_s <= deadline_s
    assert ours.energy_j == pytest.approx(theirs_j, rel=1e-5)


@given(fits(), st.floats(1.001, 2))
def test_lemma_agrees_with_scipy_on_its_own_bound(fit, slack):
    deadline_s = slack * fit.latency_s(MEMORY.high_ghz, COMPUTE.high_ghz)
    ours = Solver(fit, Range(1e-9, MEMORY.high_ghz), Range(1e-9, COMPUTE.high_ghz)).lemma1(deadline_s)
    assert ours.latency_s == pytest.approx(deadline_s)
    theirs_w = scipy_minimum(fit, deadline_s, fit.power_w, (1e-9, 1e-9))
    assert fit.power_w(ours.memory_ghz, ours.compute_ghz) == pytest.approx(theirs_w, rel=1e-5)


@given(fits(degenerate=True), st.floats(1, 1e6))
def test_lemma_keeps_any_possible_deadline_within_the_limits(fit, slack):
    deadline_s = slack * fit.latency_s(MEMORY.high_ghz, COMPUTE.high_ghz)
    solution = Solver(fit, MEMORY, COMPUTE).lemma1(deadline_s)
    assert solution.feasible
    assert solution.latency_s <= deadline_s * (1 + 1e-9)
    assert MEMORY.low_ghz <= solution.memory_ghz <= MEMORY.high_ghz
    assert COMPUTE.low_ghz <= solution.compute_ghz <= COMPUTE.high_ghz


@pytest.mark.parametrize(
    ("zeros", "memory_ghz"),
    [({"a": 0}, 0.102), ({"b": 0}, 0.102), ({"kappa_mem": 0}, 1.6), ({"a": 0, "kappa_mem": 0}, 0.102)],
)
def test_a_useless_clock_stays_low_and_a_free_one_high(published, zeros, memory_ghz):
    solver = Solver(published("resnet152").model_copy(update=zeros), MEMORY, COMPUTE)
    assert solver.lemma1(0.3).memory_ghz == solver.optimum(0.3).memory_ghz == memory_ghz
