import pytest

from governor.board.board import Board
from governor.board.processes import Processes
from governor.sim.simulator import Simulator


def test_a_process_has_the_time_of_its_descendants_living_and_dead():
    simulator = Simulator("tx1")
    processes = Processes(simulator.files)
    used_s = sum(simulator.run_cpu(200, lineage) for lineage in ((30, 20, 10), (20, 10))) / 1000
    simulator.run_cpu(500, (40, 10))
    processes.survey()
    assert processes.cpu_s([20]) == pytest.approx(used_s, abs=0.03)
    simulator.files.machine.processes.leave(30)
    assert processes.cpu_s([20]) == pytest.approx(used_s, abs=0.03)
    assert processes.cpu_s([20, 99]) is None


def test_a_holders_new_child_is_not_taken_for_another_program(state_dir):
    simulator = Simulator("tx1")
    activity = Board(simulator.files, simulator.time, state_dir).activity
    simulator.run_cpu(10, (20,))
    activity.read([20], False)
    simulator.time.sleep(2)
    simulator.run_cpu(300, (21, 20))
    seen = activity.read([20], False)
    assert seen.holders_cpu_s == pytest.approx(seen.cpu_busy_s, abs=0.03)
    assert seen.holders_cpu_s > 0.3
