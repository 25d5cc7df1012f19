"""Whole programs under `governor run`, from no profile, against the simulator's truth."""

from dataclasses import replace

import pytest

from governor.model.plan import LONGEST_MS, Goal
from governor.sim.bench import unedited
from governor.sim.bench.application import Application, Part
from governor.sim.bench.cases import drawn
from governor.sim.bench.judge import Case
from governor.sim.bench.neighbour import Neighbour
from governor.sim.bench.world import World

pytestmark = pytest.mark.slow


def at_a_rate(board, fps, load, seconds, **habits):
    """The model takes `load` of the period at the top clocks."""
    world, period_ms = World(board, "resnet152"), 1000 / fps
    scale = load * period_ms / world.true_latency_ms(world.steps.top, 50)
    return Case(
        "", world, Application([Part(None, Goal(period_ms, period_ms), "resnet152", scale)], seconds * fps, **habits)
    )


def assert_receipt_is_true(ours, stock):
    receipt, truth = ours.status["receipt"], 100 * (1 - ours.governed_mj / stock.energy_mj)
    low, high = receipt["saving_interval_percent"]
    assert receipt["saving_percent"] == pytest.approx(truth, abs=3)
    assert low <= truth <= high


@pytest.mark.parametrize(
    ("board", "fps", "load", "habits"),
    [
        ("tx1", 10, 0.5, {"client": "report"}),
        # A slow sensor, a lowest memory rate that is a third of the next, and a probe that is heard late.
        ("orin-nano", 20, 0.5, {"begin_delay_s": 0.01, "report_delay_s": 0.01}),
        ("tx1", 10, 0.35, {"outside_ms": 20}),
    ],
)
def test_a_program_is_learned_to_near_the_best_step_and_its_saving_is_true(board, fps, load, habits):
    case = at_a_rate(board, fps, load, 140, **habits)
    ours, stock = unedited.run(case), unedited.stock(case)
    assert ours.last_mj <= 1.03 * unedited.best_fixed(case, stock).energy_mj
    assert ours.misses(1000 / fps) <= 0.01 * case.application.frames
    assert ours.last_fps >= 0.99 * fps
    assert_receipt_is_true(ours, stock)


def test_the_next_run_starts_from_the_profile():
    case, reasons = at_a_rate("tx1", 5, 0.5, 90), []

    def note_reason(scene, frame):
        reasons.append(scene.engine.reason)

    ours = unedited.run(case._replace(application=replace(case.application, before_frame=note_reason)), runs=2)
    assert [reason for reason in reasons[case.application.frames :] if "learn" in reason] == []
    assert "cheapest step" in reasons[case.application.frames + 1]
    assert_receipt_is_true(ours, unedited.stock(case))


def test_with_compare_stock_gets_about_half_of_the_time():
    case = at_a_rate("tx2", 5, 0.5, 150, compares=True)
    ours = unedited.run(case)
    assert ours.status["receipt"]["stock"]["frames"] > 0.3 * case.application.frames
    assert_receipt_is_true(ours, unedited.stock(case))


def test_stock_is_left_at_once_if_it_misses():
    world = World("orin-nano", "resnet152")
    deadline_ms = 1.15 * 0.1 * world.true_latency_ms(world.steps.top, 50)
    case = Case("", world, Application([Part(None, Goal(deadline_ms, 500), "resnet152", 0.1)], 20))
    assert unedited.stock(case).misses > 100
    ours = unedited.run(case)
    assert ours.misses(deadline_ms) == 2
    assert "missed the goal" in ours.status["receipt"]["verdict"]
    assert ours.status["receipt"]["saving_percent"] is None


def test_beside_a_program_that_uses_the_gpu_stock_rules_and_nothing_is_claimed():
    case = at_a_rate("tx1", 2, 0.3, 40)._replace(neighbours=[Neighbour("gpu", 9, 50)])
    ours = unedited.run(case)
    assert ours.last_mj == pytest.approx(unedited.stock(case).energy_mj, rel=0.02)
    assert (ours.status["origin"], ours.status["receipt"]["saving_percent"]) == (None, None)


def test_without_a_sensor_the_rate_is_kept_and_no_energy_is_claimed(monkeypatch):
    monkeypatch.setattr("governor.board.board.open_sensor", lambda files, source: None)
    ours = unedited.run(at_a_rate("nano", 5, 0.5, 60))
    receipt = ours.status["receipt"]
    assert (ours.status["origin"], receipt["energy_mj"], receipt["saving_percent"]) == ("learned", None, None)
    assert "no power sensor" in receipt["verdict"]
    assert ours.misses(200) <= 3


@pytest.mark.parametrize(("board", "limit_w"), [("tx1", 3.0), ("agx-xavier", 6.0)])
def test_a_power_limit_is_held_at_nearly_the_best_steps_speed(board, limit_w):
    world = World(board, "resnet152")
    best_fps = unedited.fastest_within(world, 0.5, limit_w)
    application = Application([Part(None, Goal(LONGEST_MS, power_w=limit_w), "resnet152", 0.5)], round(110 * best_fps))
    ours = unedited.run(Case("", world, application))
    assert max(ours.means_w()) <= 1.03 * limit_w
    assert min(ours.means_w(ours.record.starts_s[-1] - 30)) >= 0.97 * limit_w
    assert ours.last_fps >= 0.97 * best_fps


def test_learning_begins_although_the_limit_lies_between_two_steps():
    world = World("xavier-nx", "resnet152", seed=1)
    scale = 100 / world.true_latency_ms(world.steps.top, 50)
    application = Application([Part(None, Goal(LONGEST_MS, power_w=5.5), "resnet152", scale)], 300)
    reasons = set()
    unedited.run(Case("", world, replace(application, before_frame=lambda scene, _: reasons.add(scene.engine.reason))))
    assert any("step 3" in reason for reason in reasons)


def test_a_power_limit_follows_the_sensor_when_another_program_starts():
    world = World("tx1", "resnet152")

    def start_neighbour(scene, frame):
        if frame == 80:
            Neighbour("cpu", 20).start(scene)

    application = Application([Part(None, Goal(LONGEST_MS, power_w=3.2), "resnet152", 0.5)], 250)
    ours = unedited.run(Case("", world, replace(application, before_frame=start_neighbour)))
    assert max(ours.means_w()) <= 1.03 * 3.2


@pytest.mark.parametrize(("burst", "pauses_count"), [(15, False), (8, True)])
def test_a_program_that_works_in_bursts_is_governed_and_measured(burst, pauses_count):
    case = at_a_rate("tx1", 5, 0.4, 130, spacing_s=lambda frame: 0.2 if frame % burst else 3)
    ours = unedited.run(case)
    assert ("pauses and prompts are left out" not in ours.status["receipt"]["verdict"]) == pauses_count
    assert ours.status["receipt"]["saving_percent"] > 20
    if pauses_count:
        assert_receipt_is_true(ours, unedited.stock(case))


@pytest.mark.parametrize(("job_every_ms", "least_percent"), [(60, 35), (9, 15)], ids=["light", "heavy"])
def test_a_program_that_prints_its_times_is_learned_beside_cpu_work(job_every_ms, least_percent):
    case = at_a_rate("tx2", 10, 0.3, 90, client="report")._replace(neighbours=[Neighbour("cpu", 3, job_every_ms)])
    ours = unedited.run(case)
    assert ours.status["receipt"]["saving_percent"] > least_percent
    assert_receipt_is_true(ours, unedited.stock(case))


def test_a_jittery_camera_that_drops_late_frames_is_not_taken_for_cpu_work():
    jitter_s = drawn(0, lambda rng: abs(rng.gauss(0, 0.05 / 30)))
    case = at_a_rate("tx1", 30, 0.26, 100, client="report", skips=True, jitter_s=jitter_s)
    ours = unedited.run(case)
    assert ours.last_fps >= 0.98 * 30
    assert ours.status["receipt"]["saving_percent"] > 30


def test_a_jittery_camera_keeps_its_rate_when_frames_nearly_fill_the_period():
    jitter_s = drawn(0, lambda rng: abs(rng.gauss(0, 0.05 / 5)))
    assert unedited.run(at_a_rate("orin-nano", 5, 0.58, 100, skips=True, jitter_s=jitter_s)).last_fps >= 0.985 * 5


def test_a_scene_that_jumps_does_not_spoil_the_profile():
    weights = [1.0, 1.25, 0.8, 1.2, 0.85, 1.1]
    case = at_a_rate("agx-xavier", 2, 0.41, 130, client="report", weight=lambda frame: weights[frame // 40 % 6])
    ours = unedited.run(case)
    assert ours.misses(500) <= 0.01 * case.application.frames
    assert unedited.true_saving_percent(case, ours) > 25


def test_a_lower_memory_rate_is_tried_although_there_is_little_room():
    case = at_a_rate("agx-orin", 5, 0.74, 130, client="report", outside_ms=26)
    ours = unedited.run(case)
    assert ours.status["clocks"]["emc_mhz"] < case.world.steps.top.emc_mhz
    assert ours.misses(200) <= 0.01 * case.application.frames


def test_a_gpu_program_that_starts_beside_cpu_work_lifts_the_cap_and_stock_is_not_blamed():
    neighbours, capped_s = [Neighbour("cpu", 3, 9), Neighbour("gpu", 9, 50, from_s=70)], []

    def note_cap(scene, frame):
        if scene.engine.actuator.target and scene.engine.actuator.target.caps.gpu_mhz:
            capped_s.append(scene.scheduler.now_s())

    case = at_a_rate("tx1", 30, 0.3, 85, client="report", before_frame=note_cap)._replace(neighbours=neighbours)
    ours = unedited.run(case)
    assert 69.9 < max(capped_s) < 70.3
    assert "less" not in ours.status["receipt"]["verdict"]
    assert ours.status["state"] != "stock" or "to measure" in ours.status["reason"]
