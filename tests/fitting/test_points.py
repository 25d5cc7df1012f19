import numpy as np
import pytest

from governor.base.errors import InputError
from governor.fitting.points import merge, thin
from governor.model.clocks import UNSET, Steps
from governor.model.profile import Point
from tests.fitting.boards import STEPS, changed, fit, measure, published


def test_repeated_clocks_are_merged_and_their_power_weighed_by_time():
    first = Point(emc_mhz=800, gpu_mhz=420.75, cpu_mhz=0, latencies_ms=[10, 10, 10], power_w=4)
    second = changed(first, gpu_mhz=420.8, latencies_ms=[10], power_w=8, idle_power_w=2)
    (point,) = merge([first, second, changed(first, latencies_ms=[12], power_w=None)])
    assert (point.gpu_mhz, point.latencies_ms) == (420.75, [10, 10, 10, 10, 12])
    assert (point.power_w, point.idle_power_w, point.busy_fraction) == (5, 2, 1)


def test_the_order_of_the_points_does_not_matter():
    points = measure(published, noise=0.01, power=False)
    assert fit(points) == fit(points[::-1])


@pytest.mark.parametrize(("count", "needed"), [(0, 4), (3, 4), (5, 6)])
def test_too_few_distinct_clocks_are_refused(count, needed):
    points = [measure(published)[index] for index in (0, 1, 2, 9, 16)[:count]]
    with pytest.raises(InputError, match=f"Too few distinct clocks to fit: {count}, and at least {needed}"):
        fit(points * 10)


def test_a_calibration_that_was_confined_to_two_steps_is_kept():
    profile = fit(measure(published)[-2:], origin="measured")
    assert (profile.lowest.gpu_mhz, profile.highest) == (768, STEPS.top)
    assert profile.fitted.latency.errors is None


def test_a_clock_that_is_blank_in_some_points_is_refused():
    points = measure(published)
    with pytest.raises(InputError, match="CPU clock is blank in only some"):
        fit([changed(points[0], cpu_mhz=UNSET), *points[1:]])


def test_jittering_clocks_are_refused_before_they_make_a_huge_table():
    point = measure(published)[0]
    with pytest.raises(InputError, match="Too many distinct clocks"):
        fit([changed(point, emc_mhz=400 + step, gpu_mhz=300 + step) for step in range(300)])


def test_thinning_keeps_the_count_mean_and_tails_also_through_a_second_fit():
    (point,) = measure(published, [STEPS.top], samples=100_000, noise=0.1)
    (thinned,) = thin([point])
    assert (len(thinned.latencies_ms), thinned.inferences) == (500, 100_000)
    expected = [np.mean(point.latencies_ms), *np.percentile(point.latencies_ms, [99, 99.9, 100])]
    assert list(thinned.thinned[1:]) == pytest.approx(expected, rel=1e-3)
    assert thinned.percentile_ms(99.9) == thinned.thinned.p999_ms
    (again,) = thin(merge([thinned, changed(point, latencies_ms=[1000.0])]))
    assert (again.inferences, again.thinned.max_ms) == (100_001, 1000)
    assert again.mean_ms == pytest.approx(expected[0], rel=1e-4)


@pytest.mark.slow
def test_a_profile_of_a_million_latencies_stays_under_a_megabyte():
    steps = Steps.of(range(400, 1601, 150), range(100, 1001, 75), range(100, 1701, 100))
    profile = fit(measure(published, steps, samples=510, noise=0.02))
    assert sum(point.inferences for point in profile.points) > 1_000_000
    assert len(profile.model_dump_json()) < 1_000_000
