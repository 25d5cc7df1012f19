"""A quick sample of scripts/bench_control.py: the real controller and board code on the simulator."""

from dataclasses import replace

import pytest

from governor.bench.policy_rows import Run
from governor.control.types import ControlSettings
from governor.importers.sweep_table import read_sweep
from governor.sim.bench.application import play
from governor.sim.bench.scene import open_scene
from governor.sim.bench.stage import SimulatedStage
from governor.sim.bench.world import World
from governor.store.config import Config
from scripts import bench_control
from scripts.bench_control import Subject


@pytest.fixture(scope="module")
def resnet():
    return Subject.calibrated(World("tx1", "resnet152"))


@pytest.mark.slow
@pytest.mark.parametrize(("slack", "duty", "frames"), [(1.2, 0.6, 400), (1.32, None, 1000), (2.0, 1.0, 400)])
def test_steady(resnet, slack, duty, frames):
    outcome = bench_control.steady(resnet, resnet.goal(slack, duty), frames)
    assert outcome.met, outcome
    assert outcome.over_stock < -0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "slack"),
    [(bench_control.step, 1.32), (bench_control.drift, 1.32), (bench_control.second_hold, 2.2)],
)
def test_disturbed(resnet, scenario, slack):
    outcome = scenario(resnet, resnet.goal(slack, None))
    assert outcome.met, outcome


@pytest.mark.slow
def test_replay_of_real_inferences(shared_data):
    board, model, name, _ = bench_control.REPLAYS[1]
    subject = Subject.calibrated(World(board, model, read_sweep(shared_data / name)))
    outcome = bench_control.steady(subject, subject.goal(1.32, 1.0))
    assert outcome.met, outcome
    assert outcome.over_oracle is None


@pytest.mark.slow
def test_dropping_between_frames_saves_energy(resnet):
    goal = resnet.goal(1.2, 0.4)
    dropping, fixed = (
        SimulatedStage(*resnet, goal, 50, Config(control=ControlSettings(drop_between_frames=drop))).run_held(goal)
        for drop in (True, False)
    )
    assert dropping.energy_mj < 0.97 * fixed.energy_mj
    assert dropping.misses(goal) == 0


@pytest.mark.slow
def test_rare_frames_cost_no_more_than_under_stock(resnet):
    goal = resnet.goal(2.0, 0.02)
    stage = SimulatedStage(*resnet, goal, 10, Config())
    assert stage.run_held(goal).energy_mj <= stage.run_fixed(None).energy_mj


def test_the_oracle_is_the_cheapest_step_when_each_is_run(resnet):
    goal = resnet.goal(2.0, 0.2)
    stage, oracle = SimulatedStage(*resnet, goal, 10, Config()), resnet.world.oracle(goal)
    best = stage.run_fixed(oracle)
    for axis, rates in zip(oracle._fields, resnet.world.steps.axes):
        index = rates.index(getattr(oracle, axis))
        for rate in rates[max(index - 1, 0) : index + 2]:
            other = oracle._replace(**{axis: rate})
            keeps = resnet.world.true_latency_ms(other, 99) <= goal.deadline_ms
            assert not keeps or stage.run_fixed(other).energy_mj >= 0.999 * best.energy_mj


def play_with(resnet, event):
    """Runs 150 frames with `event` at the 50th; returns the true clocks at each frame, and the latencies."""
    with open_scene(resnet.world, Config()) as scene:
        clocks = []

        def before_frame(scene, frame):
            clocks.append(scene.simulator.true_clocks())
            if frame == 50:
                event(scene.simulator.events)

        record = play(scene, replace(resnet.application(resnet.goal(1.32, None), 150), before_frame=before_frame))
        return clocks, Run(record.latencies_ms[0], None), record.statuses[0]


def test_a_new_power_mode_is_respected_and_the_deadline_kept_within_it(resnet):
    clocks, run, status = play_with(resnet, lambda events: events.nvpmodel("capped", gpu_mhz=614.4))
    assert clocks[49].gpu_mhz > 614.4 >= max(each.gpu_mhz for each in clocks[51:])
    assert max(run.latencies_ms[60:]) <= resnet.goal(1.32, None).deadline_ms
    assert status["state"] == "active"
