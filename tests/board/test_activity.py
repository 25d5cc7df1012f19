import pytest

from governor.board.activity import ActivitySensor
from governor.board.board import Board
from governor.board.kernel_files import RealFiles
from governor.model.clocks import NO_CLOCKS
from governor.sim.simulator import Simulator
from governor.sim.virtual_time import ManualTime

STATUS = "/sys/class/devfreq/57000000.gpu/device/power/runtime_status"


@pytest.fixture
def simulator():
    return Simulator("tx1")


@pytest.fixture
def sensor(simulator, state_dir):
    return Board(simulator.files, simulator.time, state_dir).activity


def test_cpu_time_and_the_gpus_load_are_seen(simulator, sensor):
    before = sensor.read([], spare_gpu=False)
    took_ms = simulator.run_cpu(500)
    assert sensor.read([], False).cpu_busy_s - before.cpu_busy_s == pytest.approx(took_ms / 1000, abs=0.02)
    simulator.submit("resnet152")
    simulator.time.sleep(0.15)
    assert (before.gpu_load, sensor.read([], False).gpu_load) == (0, 1)


@pytest.mark.parametrize(("spare_gpu", "status"), [(False, "active"), (True, "suspended")])
def test_only_a_spared_gpu_powers_down(simulator, sensor, spare_gpu, status):
    simulator.infer("resnet152")
    for _ in range(50):
        sensor.read([], spare_gpu)
        simulator.time.sleep(0.04)
    assert simulator.files.read(STATUS).strip() == status


def test_a_spared_gpu_that_stays_on_is_read_again(simulator, sensor):
    sensor.read([], spare_gpu=False)
    simulator.submit("resnet152", 10)
    loads = []
    for _ in range(30):
        simulator.time.sleep(0.04)
        loads.append(sensor.read([], spare_gpu=True).gpu_load)
    assert loads[-10:] == [1] * 10


def test_the_daemons_own_time_is_left_out_and_the_holders_counted(tmp_path):
    files = {
        "stat": "cpu  700 100 200 9000 5 30 30 0 0 0\ncpu0 1 2 3",
        "self/stat": "1 (governor) S 0 0 0 0 0 0 0 0 0 0 40 10 0 0",
        "1/stat": "1 (governor) S 0 0 0 0 0 0 0 0 0 0 40 10 0 0",
        "77/stat": "77 (my (odd) name) R 0 0 0 0 0 0 0 0 0 0 250 50 0 0",
    }
    for name, text in files.items():
        (tmp_path / "proc" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "proc" / name).write_text(text)
    sensor = ActivitySensor(RealFiles(tmp_path), ManualTime(), lambda: NO_CLOCKS)
    assert sensor.read([77], False)[3:5] == pytest.approx((9.5, 3.0))
    assert sensor.read([77, 78], False).holders_cpu_s is None
