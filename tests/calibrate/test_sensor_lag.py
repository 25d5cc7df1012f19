import pytest

from governor.calibrate.power_windows import mean_power_w
from governor.calibrate.rig import Inference
from governor.calibrate.sensor_lag import measure_sensor
from governor.calibrate.sweep import doubts
from governor.calibrate.workloads.base import start_s
from tests.calibrate.station import Station


def station_with(state_dir, time_constant_s=None, board="orin-nano", **simulator):
    """The sensor's files go on saying what they did."""
    station = Station(state_dir, board=board, **simulator)
    if time_constant_s:
        station.sim.files.machine.sensors.time_constant_s = time_constant_s
    return station


def average_in_blocks(station, block_s):
    """Each reading is the mean over the last whole block, and stands until the next one ends."""
    energies_mj = [station.sim.energy_mj()] * 2
    station.sim.time.repeat(block_s, lambda: energies_mj.append(station.sim.energy_mj()))
    station.board.power.read_w = lambda: (energies_mj[-1] - energies_mj[-2]) / 1000 / block_s
    station.sim.time.sleep(2 * block_s)


def measure_middle(station):
    """The measurement, and the true busy and idle power."""
    clocks = station.board.steps().top._replace(gpu_mhz=station.board.steps().gpu_mhz[-3])
    return station.measurer().measure(clocks), *station.sim.truth(station.model, clocks)[1:]


@pytest.mark.slow
@pytest.mark.parametrize("board", ["tx1", "orin-nano"])
@pytest.mark.parametrize("time_constant_s", [0.005, 0.11, 0.86, 2.0])
def test_the_lag_is_found_whatever_the_files_and_the_board_say(state_dir, board, time_constant_s):
    station = station_with(state_dir, time_constant_s, board, noise=0.01)
    measurement, busy_w, idle_w = measure_middle(station)
    assert measurement.lag.mean_s == pytest.approx(time_constant_s, rel=0.05, abs=0.005)
    assert (measurement.point.power_w, measurement.point.idle_power_w) == pytest.approx((busy_w, idle_w), rel=0.03)
    assert not station.warnings


@pytest.mark.parametrize("block_s", [0.054, 0.43, 1.0])
def test_a_sensor_that_averages_in_blocks_is_allowed_for(state_dir, block_s):
    station = station_with(state_dir)
    station.sim.files.machine.gpu.railgate_enable = 0  # so that idle power is the same in a long rest
    average_in_blocks(station, block_s)
    measurement, busy_w, idle_w = measure_middle(station)
    assert (measurement.point.power_w, measurement.point.idle_power_w) == pytest.approx((busy_w, idle_w), rel=0.03)
    assert measurement.lag.mean_s == pytest.approx(block_s, rel=0.25)


def test_a_noisy_sensor_takes_more_steps_and_its_errors_are_told(state_dir):
    station = station_with(state_dir, noise=0.1)
    measurement, busy_w, idle_w = measure_middle(station)
    point = measurement.point
    assert measurement.lag.mean_s == pytest.approx(0.43, rel=0.15)
    assert abs(point.power_w - busy_w) < 3 * point.power_error_w < 0.05 * busy_w
    assert abs(point.idle_power_w - idle_w) < 3 * point.idle_error_w < 0.25 * idle_w


@pytest.mark.parametrize("slowdown", [0.02, 20])
def test_inferences_may_be_far_shorter_or_longer_than_the_lag(state_dir, slowdown):
    station = station_with(state_dir, noise=0.01)
    station.sim.slowdown = slowdown
    measurement, busy_w, idle_w = measure_middle(station)
    assert measurement.lag.mean_s == pytest.approx(0.43, rel=0.05)
    assert (measurement.point.power_w, measurement.point.idle_power_w) == pytest.approx((busy_w, idle_w), rel=0.03)


def test_the_clocks_make_the_step_for_a_workload_that_makes_none(state_dir):
    station = station_with(state_dir)

    def draw_nothing():
        station.sim.time.sleep(0.1)
        return Inference(station.sim.time.now_s(), 100)

    station.infer = draw_nothing
    lag = measure_sensor(station.tape, station.workload).lag
    assert lag.measured
    assert lag.mean_s == pytest.approx(0.43, rel=0.15)


def test_a_workload_that_loads_every_time_rests_until_the_sensor_has_settled(state_dir):
    station = station_with(state_dir)
    station.sim.files.machine.gpu.railgate_enable = 0
    station.workload.stays_loaded = False
    measurement, busy_w, idle_w = measure_middle(station)
    assert "GPU to power off" in next(doubts([measurement], [measurement.point]))
    assert (measurement.point.power_w, measurement.point.idle_power_w) == pytest.approx((busy_w, idle_w), rel=0.03)


def test_a_sensor_that_is_seldom_read_is_allowed_for(state_dir):
    station = station_with(state_dir, noise=0.005)
    read_w, turns = station.board.power.read_w, iter(range(10**6))
    station.board.power.read_w = lambda: None if next(turns) % 12 else read_w()
    measurement, busy_w, idle_w = measure_middle(station)
    assert (measurement.point.power_w, measurement.point.idle_power_w) == pytest.approx((busy_w, idle_w), rel=0.03)


def test_a_sensor_that_shows_no_step_is_warned_of_and_waited_for(state_dir):
    station = station_with(state_dir)
    station.sim.events.set_rails({"VDD_IN": 5000})
    measurement, *_ = measure_middle(station)
    assert not measurement.lag.measured
    assert "lag could not be found" in station.warnings[0]
    assert measurement.point.power_w == pytest.approx(5)


@pytest.mark.parametrize("may_slow", [True, False])
def test_gaps_too_short_for_the_sensor_give_the_true_mean_and_no_idle_power(state_dir, may_slow):
    station = station_with(state_dir)
    station.sim.slowdown = 0.1
    station.start_application(period_s=0.06, deadline_ms=50)
    top = station.board.steps().top
    point = station.measurer().measure(top, may_slow).point
    _, busy_w, idle_w = station.sim.truth("resnet152", top)
    assert point.idle_power_w is None
    assert point.power_w == pytest.approx(idle_w + point.busy_fraction * (busy_w - idle_w), rel=0.02)


def test_gaps_as_long_as_the_lag_give_idle_power(state_dir):
    station = station_with(state_dir)
    station.start_application(period_s=0.6, deadline_ms=400)
    measurement, _, idle_w = measure_middle(station)
    assert measurement.point.idle_power_w == pytest.approx(idle_w, rel=0.03)


@pytest.mark.parametrize("gap_s", [0, 0.03, 0.3])
def test_the_mean_power_of_a_short_run_is_the_true_one(state_dir, gap_s):
    station = station_with(state_dir)
    sim, lag = station.sim, measure_sensor(station.tape, station.workload).lag
    sim.time.sleep(0.3)
    inferences, before_mj = [], sim.energy_mj()
    for _ in range(4):
        inferences.append(station.infer())
        sim.time.sleep(gap_s)
    window, spent_j = (start_s(inferences[0]), sim.time.now_s()), (sim.energy_mj() - before_mj) / 1000
    inferences.append(station.infer())
    station.tape.record()
    true_w = spent_j / (window[1] - window[0])
    assert mean_power_w(station.tape.power, inferences, [window], lag) == pytest.approx(true_w, rel=0.02)
