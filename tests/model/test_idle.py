import csv

import pytest

from governor.board.catalog import steps_for
from governor.fitting.fit import fit_profile
from governor.importers.sweep_table import import_sweep
from governor.model.clocks import Clocks
from governor.model.idle import AssumedIdle
from governor.model.plan import Goal
from governor.model.planner import Planner
from governor.model.predictor import Predictor
from governor.model.profile import Setup
from governor.store.profiles import read_profile
from tests.model.test_profile import SAMPLE

LOW = Clocks(665.6, 306, 729.6)


@pytest.mark.parametrize(("board", "busy_w"), [("thor", 20), ("tegra999", 20), ("orin-nano", 3)])
def test_a_board_with_no_figures_or_with_less_power_than_they_say_gets_a_labelled_share(board, busy_w):
    idle = AssumedIdle(board, {LOW: busy_w, Clocks(3199, 1020, 1728): 30})
    assert idle.at(LOW) == pytest.approx(0.7 * busy_w)
    assert "70% of the least busy power" in idle.note


def test_a_stored_profile_whose_idle_power_was_assumed_gets_the_boards_figure():
    stored = read_profile(SAMPLE)
    fitted = stored.fitted.model_copy(update={"idle_basis": "assumed"})
    profile = stored.model_copy(update={"fitted": fitted, "setup": stored.setup.model_copy(update={"board": "nano"})})
    then, now = (Predictor(each).predict(stored.highest) for each in (stored, profile))
    assert now == (*then[:2], 2.1)


def test_the_orin_nanos_figures_match_its_idle_runs(shared_data):
    with (shared_data / "boards/orin-nano-stock-and-pinned.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["workload"] == "idle"]
    assert len(rows) == 3
    for row in rows:
        clocks = Clocks(*(float(row[axis]) for axis in Clocks._fields))
        assert AssumedIdle("orin-nano", {LOW: 8}).at(clocks) == pytest.approx(float(row["power_w"]), rel=0.02)


@pytest.mark.parametrize("period_ms", [33.3, 50, 100, 250])
@pytest.mark.parametrize("idle_w", [2.1, 2.4], ids=["least measured", "most measured"])
def test_on_a_real_nano_the_step_and_the_saving_are_those_of_its_measured_idle_power(shared_data, period_ms, idle_w):
    points = import_sweep(shared_data / "boards/nano-mobilenet-gpu-sweep.csv", where={"batch": "1"}).points
    true_mj = {
        point.gpu_mhz: point.power_w * point.mean_ms + idle_w * (period_ms - point.mean_ms)
        for point in points
        if point.mean_ms <= period_ms
    }
    planner = Planner(fit_profile(points, Setup(model="net", board="nano", origin="imported")), steps_for("nano"))
    goal = Goal(period_ms, period_ms)
    plan, top = planner.plan(goal), planner.table(goal)[planner.steps.top]
    chosen_mj = true_mj[plan.clocks.gpu_mhz]
    assert chosen_mj < 1.02 * min(true_mj.values())
    assert plan.energy_mj / top.energy_mj(period_ms) == pytest.approx(chosen_mj / true_mj[921.6], abs=0.02)
    assert any("other Nanos: 2.1 W" in note for note in plan.notes)
