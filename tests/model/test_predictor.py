import subprocess
import sys

import pytest

from governor.model.clocks import UNSET, Steps
from governor.model.predictor import Predictor
from governor.store.profiles import read_profile
from tests.fitting.boards import STEPS, fit, measure, overlapping
from tests.model.test_profile import BETWEEN, PUBLISHED, SAMPLE


@pytest.fixture(scope="module")
def predictor():
    return Predictor(read_profile(SAMPLE))


def bound_ms(predictor, clocks):
    return predictor.predict(clocks).latency_ms * (1 + predictor.margin(clocks, 99))


def test_a_published_profile_is_its_formulas_with_no_margin():
    predictor = Predictor(read_profile(PUBLISHED))
    assert predictor.predict(STEPS.top) == pytest.approx((229.9, 3.829, 2.1), rel=2e-4)
    assert predictor.margin(STEPS.top, 99.9) == 0
    assert predictor.caveats(periodic=False)[0].startswith("Published profile")


def test_a_rate_that_was_rounded_or_is_unset_finds_its_measurement(predictor):
    top = predictor.profile.highest
    for clocks in (top._replace(gpu_mhz=998.36), top._replace(cpu_mhz=UNSET)):
        assert predictor.predict(clocks) == pytest.approx(predictor.predict(top), rel=1e-4)
        assert predictor.margin(clocks, 99) == pytest.approx(predictor.margin(top, 99), abs=1e-4)


def test_the_margin_grows_with_the_percentile(predictor):
    margins = [predictor.margin(BETWEEN, percentile) for percentile in (0, 50, 55, 93, 99, 99.95, 99.999, 100)]
    assert margins == sorted(margins)
    assert len(set(margins)) == 6


def test_plans_stay_inside_the_measured_range(predictor):
    steps, notes = predictor.trusted(Steps.of((408, 800, 1600, 1866), STEPS.gpu_mhz, (102, 1428, 1734)))
    assert steps == Steps.of((800, 1600), (460.8, 614.4, 768, 998.4), (1428, 1734))
    assert notes == []


def test_leaving_the_range_is_said(predictor):
    steps, notes = predictor.trusted(Steps.of((UNSET,), (153.6, 307.2), (1900, 2000)))
    assert steps == Steps.of((UNSET,), (307.2,), (1900,))
    assert notes == [
        "The EMC clock is not set here; it is assumed to run at 1600 MHz.",
        "GPU 307.2 MHz is outside the measured 460.8 to 998.4 MHz.",
        "CPU 1900 MHz is outside the measured 1020 to 1734 MHz.",
    ]


def test_beyond_the_range_the_margin_counts_on_the_worst(predictor):
    low, top = predictor.profile.lowest, predictor.profile.highest
    assert bound_ms(predictor, low._replace(cpu_mhz=510)) >= 2 * predictor.predict(low).latency_ms
    assert bound_ms(predictor, top._replace(gpu_mhz=2000)) >= predictor.predict(top).latency_ms


def test_a_region_that_was_left_out_is_named():
    steps = [clocks for clocks in STEPS if clocks.emc_mhz > 1000 or clocks.gpu_mhz < 200]
    notes = Predictor(fit(measure(overlapping, steps, noise=0.01))).caveats(periodic=False)
    assert "uncertain by up to" in notes[1]
    assert "near EMC 408, GPU 998.4" in notes[1]


def test_predicting_needs_no_numpy():
    code = "import sys, governor.model.planner; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("origin", ["measured", "learned", "imported"])
def test_a_clock_with_no_rates_stays_with_stock_if_it_was_left_there_and_is_otherwise_at_the_top(origin):
    points = [point.model_copy(update={"emc_mhz": UNSET}) for point in measure(overlapping)]
    predictor = Predictor(fit(points, origin=origin))
    steps, notes = predictor.trusted(STEPS)
    assert steps.emc_mhz == ((STEPS.top.emc_mhz,) if origin == "imported" else (UNSET,))
    assert sum("EMC" in note for note in notes + predictor.caveats(periodic=False)) == 1


def test_a_published_profile_keeps_the_cpu_at_the_top():
    steps = Steps.of(STEPS.emc_mhz, STEPS.gpu_mhz, [816, 1734])
    assert Predictor(read_profile(PUBLISHED)).trusted(steps) == (Steps.of(*steps.axes[:2], [1734]), [])
