import numpy as np
import pytest
from scipy.stats import norm

from governor.model.clocks import Clocks, Steps
from governor.model.predictor import Predictor
from tests.fitting.boards import STEPS, changed, fit, measure, overlapping

UNMEASURED = Clocks(1065.6, 537.6, 1734)


def predictor_of(**how):
    return Predictor(fit(measure(overlapping, power=False, **how)))


@pytest.mark.parametrize("noise", [0.005, 0.05])
def test_the_margin_follows_the_spread_at_any_percentile(noise):
    predictor = predictor_of(samples=200, noise=noise)
    assert predictor.margin(UNMEASURED, 50) == 0
    for percentile in (75, 90, 97.3, 99, 99.9, 99.99):
        needed = np.expm1(noise * norm.ppf(percentile / 100))
        margin = np.mean([predictor.margin(clocks, percentile) for clocks in STEPS])
        assert 0.97 * needed < margin < 1.25 * needed


def test_a_long_tail_is_followed_beyond_the_samples():
    rng = np.random.default_rng(0)
    points = [
        changed(point, latencies_ms=(point.mean_ms * (1 + rng.exponential(0.02, 50))).tolist())
        for point in measure(overlapping, power=False)
    ]
    predictor = Predictor(fit(points))
    for percentile in (99, 99.99):
        bounds = [predictor.predict(c).latency_ms * (1 + predictor.margin(c, percentile)) for c in STEPS]
        late = np.exp(-(np.divide(bounds, [point.mean_ms for point in measure(overlapping)]) - 1) / 0.02)
        assert 0.1 < late.mean() / (1 - percentile / 100) < 2


def test_one_step_with_a_tail_does_not_widen_the_others():
    points = measure(overlapping, samples=200, noise=0.005, power=False)
    points[-1] = changed(points[-1], latencies_ms=points[-1].latencies_ms + [1.3 * points[-1].mean_ms] * 8)
    predictor = Predictor(fit(points))
    assert predictor.margin(STEPS.top, 99) > 0.29
    assert max(predictor.margin(STEPS.top, 90), predictor.margin(STEPS.bottom, 99)) < 0.02


def test_without_repeats_the_margin_is_the_fits_error_and_says_so():
    exact, rough = predictor_of(), predictor_of(noise=0.03)
    assert exact.margin(STEPS.top, 99) < 0.002 < exact.margin(UNMEASURED, 99) < 0.015
    assert rough.margin(STEPS.top, 99) < 0.015 < 0.05 < rough.margin(UNMEASURED, 99)
    assert "Too few repeats" in exact.caveats(periodic=False)[0]


def test_a_skipped_memory_rate_has_a_wider_margin_and_a_note():
    predictor = predictor_of()
    assert predictor.margin(Clocks(520, 921.6, 1734), 99) > 2 * predictor.margin(Clocks(408, 921.6, 1734), 99)
    steps, notes = predictor.trusted(Steps.of((408, 520, 1600), STEPS.gpu_mhz, STEPS.cpu_mhz))
    assert steps.emc_mhz == (408, 520, 1600)
    assert "EMC 520 MHz: between" in notes[0]


def test_latencies_in_whole_milliseconds_get_a_margin_for_the_odd_one():
    points = [
        changed(point, latencies_ms=[float(round(point.mean_ms))] * 45 + [round(point.mean_ms) + 1.0] * 5)
        for point in measure(overlapping, power=False)
    ]
    predictor = Predictor(fit(points))
    assert predictor.predict(STEPS.top).latency_ms * (1 + predictor.margin(STEPS.top, 99)) == pytest.approx(13)
    assert predictor.margin(UNMEASURED, 99) < 0.15


def test_identical_repeats_need_no_margin():
    assert predictor_of(samples=5).margin(STEPS.top, 99) < 0.001


def test_few_of_a_calibrations_bounds_fall_short_of_the_true_percentile():
    short = []
    for seed in range(4):
        predictor = Predictor(
            fit(measure(overlapping, samples=40, noise=0.02, seed=seed, power=False), origin="measured")
        )
        bounds_ms = [predictor.predict(c).latency_ms * (1 + predictor.margin(c, 99)) for c in STEPS]
        short += [ms < overlapping(c)[0] * np.exp(0.02 * norm.ppf(0.99)) for c, ms in zip(STEPS, bounds_ms)]
    assert np.mean(short) < 0.1
