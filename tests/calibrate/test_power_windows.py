from governor.calibrate import power_windows
from governor.calibrate.rig import Inference, PowerSample
from governor.model.lag import Lag


def test_a_sensor_that_reads_zero_gives_no_power():
    assert power_windows.mean_power_w([PowerSample(1, 0.0)], [Inference(2, 2000)], [(0, 2)], Lag()) is None


def test_overlapping_inferences_are_busy_once():
    inferences = [Inference(2, 2000), Inference(3, 2000), Inference(6, 1000)]
    busy = power_windows.busy_windows(inferences)
    assert busy == [(0, 3), (5, 6)]
    assert power_windows.rests_in(inferences, [(0, 4)]) == [(3, 4)]
    assert power_windows.share_of(busy, [(2, 6)]) == 0.5
