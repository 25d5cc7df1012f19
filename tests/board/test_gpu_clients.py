import itertools

import pytest

from governor.board.gpu_clients import CLIENTS, GpuClients
from governor.board.kernel_files import RealFiles
from governor.board.processes import Processes
from governor.sim.simulator import Simulator

HOLDER = 7


def reader(files):
    processes, times_s = Processes(files), itertools.count()
    clients = GpuClients(files, processes)
    processes.survey()
    return lambda: clients.others_cpu_s([HOLDER], next(times_s))


def test_only_other_users_of_the_gpu_count_once_they_have_been_followed():
    simulator = Simulator("tx1")
    simulator.infer("resnet152", lineage=(8, HOLDER))
    read = reader(simulator.files)
    simulator.run_cpu(500, lineage=(20,))
    assert read() == 0
    simulator.infer("resnet152", lineage=(30,))
    assert read() is None
    took_ms = simulator.infer("resnet152", lineage=(30,))
    assert read() == pytest.approx(took_ms / 1000, abs=0.02)


@pytest.mark.parametrize(
    ("board", "quirks", "lineages"),
    [
        ("thor", [], [(HOLDER,)]),
        ("tx1", ["no-debugfs"], [(HOLDER,)]),
        ("tx1", [], [(30,)]),
        ("tx1", [], [(HOLDER,), ()]),
    ],
    ids=["CUDA passes nvmap by", "no list", "the holder is not in it", "a client cannot be seen"],
)
def test_a_list_that_cannot_be_checked_proves_nothing(board, quirks, lineages):
    simulator = Simulator(board, quirks=quirks)
    for lineage in lineages:
        simulator.infer("resnet152", lineage=lineage)
    read = reader(simulator.files)
    assert (read(), read()) == (None, None)


@pytest.mark.parametrize(("name", "used_s"), [("nvargus-daemon", 0), ("Web Content 2", 1)])
def test_a_camera_daemon_is_not_another_program(tmp_path, name, used_s):
    def put(path, text):
        file = tmp_path / path.lstrip("/")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)

    rows = [("user", name, 30, "900K"), ("user", "python3", HOLDER, "5000K"), ("nvdla", "kernel", 0, "4K")]
    put(CLIENTS, "".join("{:<18} {:>18} {:>8} {:>11}\n".format(*row) for row in rows))
    read = reader(RealFiles(tmp_path))
    for ticks in (100, 200):
        put("/proc/30/stat", f"30 ({name}) S 1 0 0 0 0 0 0 0 0 0 {ticks} 0 0 0")
        total_s = read()
    assert total_s == pytest.approx(used_s)
