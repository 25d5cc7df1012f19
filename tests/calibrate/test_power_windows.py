import pytest

from governor.calibrate import power_windows
from governor.calibrate.rig import Inference, PowerSample
from governor.calibrate.sensor_lag import waited_out
from governor.model.lag import Lag
from governor.model.profile import Point


def test_a_sensor_that_reads_zero_gives_no_power():
    assert power_windows.mean_power_w([PowerSample(1, 0.0)], [Inference(2, 2000)], [(0, 2)], Lag()) is None


def test_overlapping_inferences_are_busy_once():
    inferences = [Inference(2, 2000), Inference(3, 2000), Inference(6, 1000)]
    busy = power_windows.busy_windows(inferences)
    assert busy == [(0, 3), (5, 6)]
    assert power_windows.rests_in(inferences, [(0, 4)]) == [(3, 4)]
    assert power_windows.share_of(busy, [(2, 6)]) == 0.5


@pytest.mark.parametrize("rest_s", [3.1, 3.62, 4.1, 4.7, 5.3])
def test_work_that_ends_before_an_unknown_lag_has_passed_gives_no_power(rest_s):
    samples = [PowerSample(step / 50, 4.0 if step < 50 else 2 + step % 7 / 100) for step in range(400)]
    point = Point(emc_mhz=1600, gpu_mhz=998, cpu_mhz=1734, latencies_ms=[20])
    assert power_windows.with_power(point, samples, [(0, 1)], [(1.05, 1 + rest_s)], waited_out(0.1)) == point
