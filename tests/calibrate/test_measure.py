import itertools
import statistics

import pytest

from governor.base.errors import GovernorError
from governor.calibrate import measure
from governor.calibrate.workloads.simulated import SimulatedWorkload
from governor.model.clocks import Clocks
from tests.calibrate.station import Station

CLOCKS = Clocks(1065.6, 614.4, 1224)


@pytest.fixture
def station(state_dir):
    return Station(state_dir, noise=0)


def at_inference(station, number, action):
    counter = itertools.count(1)
    station.before_inference = lambda: next(counter) == number and action()


def assert_true(station, point):
    measured = statistics.median(point.latencies_ms), point.power_w, point.idle_power_w
    # The sensor's step is 38 mW.
    assert measured == pytest.approx(station.sim.truth("resnet152", CLOCKS), abs=0.04)


def test_nothing_of_the_previous_clocks_reaches_a_point(station):
    measurer = station.measurer()
    measurer.measure(station.board.steps().top)
    point = measurer.measure(CLOCKS).point
    assert (point.clocks, point.busy_fraction) == (CLOCKS, 1)
    assert_true(station, point)


def test_loading_and_warm_up_count_in_neither_latency_nor_power(station):
    def cold_start(count, _period_ms):
        station.sim.time.sleep(3)
        station.sim.slowdown = 4
        cold = station.infer()
        station.sim.slowdown = 1
        return [cold, *(station.infer() for _ in range(count - 1))]

    station.workload = SimulatedWorkload(cold_start)
    point = station.measurer().measure(CLOCKS).point
    assert max(point.latencies_ms) == pytest.approx(min(point.latencies_ms))
    assert_true(station, point)


def test_a_model_faster_than_the_sensor_runs_for_many_readings(station):
    station.sim.slowdown = 0.01
    point = station.measurer().measure(CLOCKS).point
    assert len(point.latencies_ms) > 400
    assert point.power_w == pytest.approx(station.sim.truth("resnet152", CLOCKS)[1], abs=0.04)


def test_a_live_applications_idle_power_comes_from_its_gaps(station):
    station.start_application(period_s=0.7, deadline_ms=400)
    point = station.measurer().measure(CLOCKS).point
    _, busy_w, idle_w = station.sim.truth("resnet152", CLOCKS)
    assert point.idle_power_w == pytest.approx(idle_w, abs=0.04)
    assert point.power_w == pytest.approx(idle_w + point.busy_fraction * (busy_w - idle_w), abs=0.04)


def test_a_live_application_with_no_gaps_has_no_idle_power(station):
    station.start_application(period_s=0, deadline_ms=400)
    assert station.measurer().measure(CLOCKS).point.idle_power_w is None


def test_a_live_application_that_exits_or_falls_silent_ends_the_sweep(station):
    station.start_application(period_s=0.5, deadline_ms=400)
    station.stop_application()
    with pytest.raises(GovernorError, match="no latency for 30 s"):
        station.measurer().measure(CLOCKS)
    station.rig.live_pids = []
    with pytest.raises(GovernorError, match="has exited"):
        station.measurer().measure(CLOCKS)


def test_a_point_taken_while_throttled_is_measured_again(station):
    measurer = station.measurer()
    measurer.measure(station.board.steps().top)
    actions = {3: lambda: station.sim.events.throttle(gpu_mhz=307.2), 11: station.sim.events.throttle}
    counter = itertools.count(1)
    station.before_inference = lambda: actions.get(next(counter), lambda: None)()
    point = measurer.measure(CLOCKS).point
    assert "GPU clock was throttled" in station.warnings[0]
    assert point.clocks == CLOCKS
    assert_true(station, point)


def test_lasting_throttling_ends_the_sweep_with_the_clocks_restored(station):
    before = station.sim.settings()
    at_inference(station, 2, lambda: station.sim.events.throttle(cpu_mhz=408))
    with pytest.raises(GovernorError, match=r"after 4 tries: the CPU clock was throttled.*--keep-disturbed"):
        station.measurer().measure(CLOCKS)
    assert station.sim.settings() == before


def test_disturbed_points_can_be_kept_and_are_marked(station):
    at_inference(station, 2, lambda: station.sim.events.throttle(gpu_mhz=307.2))
    assert "throttled" in station.measurer(keep_disturbed=True).measure(CLOCKS).disturbance


def test_a_sampler_that_dies_in_the_middle_of_a_point_discards_it_and_restores_the_clocks(station, monkeypatch):
    before = station.sim.settings()
    at_inference(station, 5, lambda: monkeypatch.setattr(station.board.power, "read_w", lambda: None))
    with pytest.raises(GovernorError, match="power sensor gave no reading"):
        station.measurer().measure(CLOCKS)
    assert station.sim.settings() == before


class Load:
    """Stands in for LoadWatch, as a test cannot rely on this machine being quiet."""

    def __init__(self, *cores):
        self._cores = iter(cores)

    def __call__(self, _pids=()):
        return self

    def other_cores(self):
        return next(self._cores)

    def busiest(self):
        return ["'apt', pid 7"]


def measure_under(station, monkeypatch, *cores, **options):
    """The top step, and then CLOCKS."""
    monkeypatch.setattr(measure, "LoadWatch", Load(*cores))
    station.rig.info = station.rig.info._replace(simulated=False)
    measurer = station.measurer(**options)
    return measurer.measure(station.board.steps().top), measurer.measure(CLOCKS)


@pytest.mark.parametrize("later_cores", [1.5, 2.2])
def test_steady_load_is_measured_with_whether_it_spins_or_has_fixed_work(station, monkeypatch, later_cores):
    first, _ = measure_under(station, monkeypatch, 1.5, later_cores)
    assert first.background.cpu_cores == 1.5
    assert station.warnings == ["Other programs use 1.5 CPU cores. The profile will hold beside that load."]


@pytest.mark.parametrize(
    ("cores", "said"),
    [
        ((0.1, 1.0, 0.1), "kept 1.0 cores busy, against 0.0 at the first point ('apt', pid 7)."),
        ((1.0, 2.5, 1.0), "kept 2.5 cores busy, against 1.0 at the first point ('apt', pid 7)."),
        ((1.0, 0.1, 1.0), "kept 0.0 cores busy, against 1.0 at the first point."),
    ],
)
def test_a_point_at_which_the_load_changed_is_measured_again(station, monkeypatch, cores, said):
    assert measure_under(station, monkeypatch, *cores)[1].disturbance is None
    assert said in station.warnings[-1]


def test_a_resumed_sweep_is_held_to_the_load_that_it_began_with(station, monkeypatch):
    kept = measure_under(station, monkeypatch, 0.1, 0.1)
    first, _ = measure_under(station, monkeypatch, 2.0, 2.0, kept=kept, keep_disturbed=True)
    assert "2.0 cores busy, against 0.0" in first.disturbance


def test_other_work_on_the_gpu_is_a_change_if_it_is_new_and_else_recorded(station):
    measurer = station.measurer(keep_disturbed=True)
    assert measurer.measure(CLOCKS).background.gpu_percent == 0
    jobs = [station.sim.submit("vgg19", work=0.1)]
    station.sim.time.repeat(0.01, lambda: jobs[-1].done and jobs.append(station.sim.submit("vgg19", work=0.1)))
    assert "% busy, against 0%" in measurer.measure(CLOCKS).disturbance
    measurer = station.measurer()
    assert min(measurer.measure(CLOCKS).background.gpu_percent for _ in range(2)) > 25


def test_this_machines_load_says_nothing_about_a_simulated_workload(station, monkeypatch):
    monkeypatch.setattr(measure, "LoadWatch", Load(2.0))
    assert station.measurer().measure(CLOCKS).disturbance is None
    assert not station.warnings
