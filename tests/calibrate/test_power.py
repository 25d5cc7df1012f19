import pytest

from governor.calibrate import power
from governor.calibrate.rig import Inference, PowerSample


def test_samples_that_may_tell_of_the_time_before_a_window_are_left_out():
    samples = [PowerSample(at_s, watts) for at_s, watts in enumerate([9, 9, 9, 4, 6, 9])]
    assert power.mean_power(samples, 1.0, [(0.5, 4.5)]) == 5
    assert power.standard_error_w(samples, 1.0, [(0.5, 4.5)]) == pytest.approx(1)
    assert power.mean_power(samples, 1.0, [(0.5, 2.4)]) is None


def test_a_sensor_that_reads_zero_gives_no_power():
    assert power.mean_power([PowerSample(1, 0.0)], 0.1, [(0, 2)]) is None


def test_overlapping_inferences_are_busy_once():
    busy = power.busy_windows([Inference(2, 2000), Inference(3, 2000), Inference(6, 1000)])
    assert busy == [(0, 3), (5, 6)]
    assert power.gaps(busy) == [(3, 5)]
    assert power.busy_fraction(busy, [(2, 6)]) == 0.5
