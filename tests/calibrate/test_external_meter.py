import time

import pytest

from governor.base.errors import InputError
from governor.calibrate.external_meter import ExternalMeter
from governor.model.clocks import Clocks
from tests.calibrate.station import Station

UNIX_START_S = 1.8e9
STEPS = [Clocks(1600, 998.4, 1734), Clocks(408, 76.8, 408)]


@pytest.fixture
def metered(state_dir, tmp_path, monkeypatch):
    """A board with no sensor, measured while a meter logs its mean power once a second."""
    station = Station(state_dir, quirks=["no-monitor"])
    sim, path = station.sim, tmp_path / "meter.csv"
    monkeypatch.setattr(time, "time", lambda: UNIX_START_S + sim.time.now_s())
    readings = [(time.time(), sim.energy_mj())]
    sim.time.repeat(1.0, lambda: readings.append((time.time(), sim.energy_mj())))
    meter = ExternalMeter(path, {}, None, 0.0)
    assert not meter.started
    measurer = station.measurer(meter_interval_s=meter.interval_s)
    measurements = [measurer.measure(clocks) for clocks in STEPS]
    rows = (f"{at_s},{after_mj - before_mj}\n" for (_, before_mj), (at_s, after_mj) in zip(readings, readings[1:]))
    path.write_text("time_s,power_mw\n" + "".join(rows))
    return sim, path, measurements


def test_a_slow_meters_log_gives_busy_and_idle_power(metered):
    sim, path, measurements = metered
    attached, _ = ExternalMeter(path, {}, None, 0.0).attach(measurements)
    for point in (measurement.point for measurement in attached):
        _, busy_w, idle_w = sim.truth("resnet152", point.clocks)
        assert point.power_w == pytest.approx(busy_w, rel=0.01)
        # A rest this long lets the GPU power off.
        assert 0.75 * idle_w < point.idle_power_w <= idle_w


@pytest.mark.parametrize("interval_s", [0.1, 1.0])
def test_the_lag_of_a_log_of_an_orins_own_sensor_is_found_and_allowed_for(state_dir, tmp_path, monkeypatch, interval_s):
    station, path = Station(state_dir, board="orin-nano", noise=0.005), tmp_path / "meter.csv"
    sim, rows = station.sim, []
    sim.files.machine.gpu.railgate_enable = 0  # so that idle power is the same in the long rests of a slow log
    monkeypatch.setattr(time, "time", lambda: UNIX_START_S + sim.time.now_s())
    sim.time.repeat(interval_s, lambda: rows.append(f"{time.time()},{station.board.power.read_w()}\n"))
    measurer = station.measurer(meter_interval_s=interval_s)
    measurements = [measurer.measure(clocks) for clocks in list(station.board.steps())[::40]]
    path.write_text("time_s,power_w\n" + "".join(rows))
    attached, warnings = ExternalMeter(path, {}, None, 0.0).attach(measurements)
    assert not warnings
    assert attached[0].lag.mean_s == pytest.approx(0.43, abs=0.03 + interval_s / 2)
    for point in (measurement.point for measurement in attached):
        assert (point.power_w, point.idle_power_w) == pytest.approx(sim.truth("resnet152", point.clocks)[1:], rel=0.03)


def test_a_log_from_another_time_is_refused(metered):
    _, path, measurements = metered
    with pytest.raises(InputError, match=r"covers .* no reading.*--power-offset"):
        ExternalMeter(path, {}, None, 3600.0).attach(measurements)


def test_the_meters_interval_is_read_from_its_log_before_the_sweep(tmp_path):
    path = tmp_path / "meter.csv"
    path.write_text("time_s,power_w\n1.0,3\n1.2,3\n1.4,3\n")
    assert ExternalMeter(path, {}, None, 0.0).interval_s == pytest.approx(0.2)
    path.write_text("time_s,power_w\n0,3\n60,3\n")
    with pytest.raises(InputError, match="only every 60 s"):
        ExternalMeter(path, {}, None, 0.0)
