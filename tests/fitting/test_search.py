from functools import partial

import pytest

from governor.board.catalog import steps_for
from governor.fitting.points import steps_of
from governor.fitting.search import expected_points, next_clocks
from governor.model.clocks import UNSET, Clocks, Steps
from tests.fitting.boards import STEPS, fit, measure, overlapping, worst_errors

TX1 = steps_for("tx1")


def sweep(steps, noise=0.0, compute="gpu", allowed=lambda clocks, points: True, points=()):
    points = list(points)
    while clocks := next_clocks(points, steps, compute, partial(allowed, points=points)):
        assert clocks in steps
        assert clocks not in [point.clocks for point in points]
        points += measure(overlapping, [clocks], samples=9, noise=noise, seed=len(points))
    return points


def test_a_thirtieth_of_the_steps_predicts_them_all():
    points = sweep(TX1, noise=0.02)
    measured = steps_of(points)
    assert points[0].clocks == TX1.top
    assert (measured.emc_mhz, measured.bottom, measured.top) == (TX1.emc_mhz, TX1.bottom, TX1.top)
    assert len(points) <= expected_points(TX1) < len(list(TX1)) / 30
    assert worst_errors(fit(points, origin="measured"), overlapping, TX1).max() < 0.03


def test_a_quiet_board_needs_fewer_points():
    assert len(sweep(TX1, noise=0.002)) < len(sweep(TX1, noise=0.05)) == expected_points(TX1)


def test_inference_on_the_cpu_leaves_the_gpu_at_its_lowest():
    measured = steps_of(sweep(TX1, compute="cpu"))
    assert (measured.gpu_mhz, measured.emc_mhz) == ((76.8,), TX1.emc_mhz)


def test_an_allowance_that_grows_is_followed_to_the_end_of_the_range():
    def near_a_point(clocks, points):
        return not points or any(all(rate >= known / 2 for rate, known in zip(clocks, p.clocks)) for p in points)

    assert steps_of(sweep(TX1, allowed=near_a_point)).bottom == TX1.bottom


def test_only_allowed_steps_are_measured_even_if_none_is_among_the_usual_rates():
    wanted = [Clocks(1600, 921.6, 1632), Clocks(1331.2, 921.6, 1632)]
    assert [point.clocks for point in sweep(TX1, allowed=lambda clocks, points: clocks in wanted)] == wanted


def test_steps_may_shrink_below_points_already_measured():
    smaller = Steps.of(STEPS.emc_mhz[:-1], STEPS.gpu_mhz[:-1], STEPS.cpu_mhz)
    points = sweep(smaller, points=measure(overlapping, [STEPS.top]))
    assert steps_of(points).emc_mhz == STEPS.emc_mhz


@pytest.mark.parametrize("gpu_mhz", [(998.4,), (500, 998.4), TX1.gpu_mhz])
def test_clocks_that_cannot_be_set_are_left_alone(gpu_mhz):
    steps = Steps.of((UNSET,), gpu_mhz, (UNSET,))
    points = sweep(steps)
    assert (steps_of(points).bottom, steps_of(points).top) == (steps.bottom, steps.top)
    assert len(points) <= expected_points(steps)
