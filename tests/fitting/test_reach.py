import numpy as np
import pytest

from governor.fitting.reach import strays, within_reach
from governor.model.predictor import Predictor
from tests.fitting.boards import THREE_CLOCKS, changed, fit, measure, overlapping

TOP, SLOW_GPU = [1.0, 1.0, 1.0], [1.0, 0.25, 1.0]


@pytest.mark.parametrize(("wild_ms", "bounded_ms"), [(300, 20), (1, 15), (18, 18)])
def test_a_step_is_no_further_from_the_points_than_its_clocks_are(wild_ms, bounded_ms):
    halfway = np.array([[1.0, 0.5, 1.0]])
    found = within_reach(np.array([wild_ms]), halfway, np.array([10.0, 30.0]), np.array([TOP, SLOW_GPU]), 0.0)
    assert found == pytest.approx([bounded_ms])


def test_a_steeper_effect_that_was_measured_is_believed():
    halfway = np.array([[1.0, 0.5, 1.0]])
    found = within_reach(np.array([300]), halfway, np.array([10.0, 160.0]), np.array([TOP, SLOW_GPU]), 0.0)
    assert found == pytest.approx([40])


def test_only_a_point_that_is_slower_than_lower_clocks_is_a_stray():
    rates = np.array([TOP, [1.0, 0.5, 1.0], SLOW_GPU])
    assert strays(rates, np.array([30.0, 20.0, 400.0])) == pytest.approx([np.log(1.5), 0, 0])


def test_a_disturbed_run_keeps_its_own_value_and_does_not_bend_the_others():
    points = measure(overlapping, list(THREE_CLOCKS)[::7], noise=0.003)
    odd = points[13] = changed(points[13], latencies_ms=[3 * points[13].mean_ms])
    predict = Predictor(fit(points)).predict
    errors = [abs(predict(point.clocks).latency_ms / point.mean_ms - 1) for point in points]
    unseen = [abs(predict(clocks).latency_ms / overlapping(clocks)[0] - 1) for clocks in list(THREE_CLOCKS)[2::3]]
    assert predict(odd.clocks).latency_ms == pytest.approx(odd.mean_ms, rel=0.01)
    assert max(errors) < 0.01
    assert np.median(unseen) < 0.02
