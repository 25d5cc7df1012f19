"""Cameras and displays that come and go during a calibration."""

import pytest

from governor.base.errors import GovernorError
from governor.model.clocks import UNSET, Clocks
from governor.model.predictor import Predictor
from tests.calibrate.station import Station


def start_camera_under_slow_memory(station):
    def start():
        if station.sim.true_clocks().emc_mhz < station.sim.spec.emc_mhz[-1]:
            station.sim.events.set_csi_camera(True)

    station.before_inference = start


@pytest.mark.slow
@pytest.mark.parametrize("when", ["working", "settling", "briefly"])
def test_a_point_whose_memory_was_lifted_for_a_camera_is_not_kept_under_its_old_rate(state_dir, when):
    station = Station(state_dir, board="xavier-nx")
    measurer, steps, camera = station.measurer(), station.board.steps(), station.sim.events.set_csi_camera
    measurer.measure(steps.top)

    def start():
        station.before_inference = lambda: None
        camera(True)
        if when == "briefly":
            # The daemon's own look, which must find no rival.
            assert station.board.inspect().overwritten == ()
            camera(False)

    def pin_then_start(clocks):
        del station.rig.pin
        actual = station.rig.pin(clocks)
        start()
        return actual

    if when == "settling":
        station.rig.pin = pin_then_start
    else:
        station.before_inference = start
    point = measurer.measure(steps.top._replace(emc_mhz=steps.emc_mhz[0])).point
    latency_ms, _, idle_w = station.sim.truth(station.model, point.clocks)
    assert (point.mean_ms, point.idle_power_w) == pytest.approx((latency_ms, idle_w), rel=0.04)
    assert any("range is cut short" in warning for warning in station.warnings) == (when != "briefly")


@pytest.mark.slow
@pytest.mark.parametrize("starts", [True, False], ids=["starts", "stops"])
def test_on_an_orin_the_sweep_stops_at_once_and_can_be_resumed_only_as_it_began(state_dir, starts):
    station = Station(state_dir, board="orin-nano", quirks=[] if starts else ["csi-camera"])
    sweep = station.sweep()
    run = sweep.run()
    next(run)
    if starts:
        start_camera_under_slow_memory(station)
    else:
        station.sim.events.set_csi_camera(False)
        station.sim.time.sleep(6)
    with pytest.raises(GovernorError, match="while a camera is active"):
        list(run)
    assert len(sweep.points) <= 3
    assert {bool(point.emc_mhz) for point in sweep.points} == {starts}

    station.rig.pin(None)
    before_s = station.sim.time.now_s()
    with pytest.raises(GovernorError, match="EMC"):
        next(station.sweep(kept=sweep.measurements).run())
    assert station.sim.time.now_s() - before_s < 1

    station.before_inference = lambda: None
    station.sim.events.set_csi_camera(not starts)
    station.sim.time.sleep(6)
    station.rig.pin(None)
    assert bool(next(station.sweep(kept=sweep.measurements).run()).point.emc_mhz) == starts


@pytest.mark.slow
def test_a_profile_measured_beside_a_display_leaves_the_memory_to_stock_without_it(state_dir):
    station = Station(state_dir, board="orin-nano")
    station.sim.events.set_display_demand(400)
    station.rig.pin(None)
    predictor = Predictor(station.calibrate())
    assert sum("while a display is active" in warning for warning in station.warnings) == 1
    station.sim.events.set_display_demand(0)
    station.rig.pin(None)
    steps = station.board.steps()
    assert steps.top.emc_mhz
    assert predictor.trusted(steps)[0].top == Clocks(UNSET, *steps.top[1:])
    assert any("EMC" in note and "governor calibrate" in note for note in predictor.caveats(periodic=False))
