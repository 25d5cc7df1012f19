"""Whole applications, in virtual time, through the daemon's engine and the real board code."""

from dataclasses import replace

import pytest

from governor.control.types import ControlSettings
from governor.model.percentile import nearest_rank
from governor.sim.bench.application import play, start
from governor.sim.bench.cases import Kit, cycle, known_cases, mixture
from governor.sim.bench.judge import judge, run
from governor.sim.bench.neighbour import Neighbour
from governor.sim.bench.scene import open_scene
from governor.sim.bench.world import World
from governor.store.config import Config

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def kit():
    return Kit(World("tx1", "resnet152"), 200)


@pytest.fixture(scope="module")
def cases(kit):
    return {case.name: case for case in known_cases(kit)}


@pytest.mark.parametrize(
    "name",
    [
        "a GPU neighbour at 20 Hz",
        "a GPU neighbour that never rests",
        "a GPU neighbour, and no gaps",
        "a CPU neighbour",
        "every tenth frame three times as heavy",
        "reports 250 ms late",
        "the same from a released client",
        "frames abandoned at the deadline",
        "two models in turn",
        "batches of 1, 2 and 4",
        "a prompt and then tokens",
        "irregular events",
        "no frames reported, with long gaps",
        "no frames reported, with irregular events",
        "camera jitter",
        "5 ms at 30 fps",
    ],
)
def test_every_target_is_met_and_the_plan_is_feasible(cases, name):
    verdict = judge(cases[name])
    assert verdict.possible
    assert list(verdict.failures()) == []
    assert all(status["feasible"] for status in verdict.ours.statuses)


@pytest.mark.parametrize("name", ["pre-processing outside the block", "pre-processing that leaves little room"])
@pytest.mark.parametrize("client", ["inference", "released", "silent"])
def test_code_outside_the_frames_keeps_its_period(cases, name, client):
    case = cases[name]
    if client == "silent":  # it cannot show that it is behind, so its deadline must leave the room
        case = cases["pre-processing outside the block"]
    case = case._replace(application=replace(case.application, client=client))
    ours, stock = run(case, Config()), run(case, None)
    assert ours.keeps
    assert ours.fps >= 0.97 * stock.fps
    assert ours.energy_mj < stock.energy_mj


def test_a_board_that_is_the_holds_alone_is_capped_as_far_as_the_period_allows(cases):
    case = cases["pre-processing outside the block"]
    shared, alone = (run(case, Config(control=ControlSettings(exclusive=each))) for each in (False, True))
    assert alone.fps >= 0.95 * shared.fps
    assert alone.energy_mj < shared.energy_mj


def test_a_slower_camera_than_was_declared_is_named_and_not_chased(kit):
    ours = run(kit.case("", kit.part(230, 320, 400), spacing_s=lambda frame: 0.6), Config())
    honest = run(kit.case("", kit.part(230, 320, 600)), Config())
    assert "does not keep its period" in ours.statuses[0]["advice"]
    assert ours.energy_mj < 1.03 * honest.energy_mj


@pytest.mark.parametrize("declared", [1, 2])
def test_two_frames_in_flight_are_feasible_whether_or_not_they_were_declared(kit, declared):
    verdict = judge(kit.case("", kit.part(230, 600, 330, in_flight=declared), workers=2, inside_ms=150))
    assert set(verdict.failures()) <= {"best"}
    assert verdict.ours.statuses[0]["feasible"]
    assert verdict.over_stock < -0.1


def test_abandoned_frames_are_counted_and_raise_the_clocks(kit):
    case = kit.case("", kit.part(230, 320, 500), abandons=True, weight=lambda frame: 1.25 if frame > 100 else 1)
    ours = run(case, Config())
    assert 1 <= ours.misses == ours.statuses[0]["misses"] == ours.statuses[0]["abandoned"] <= 2


def test_timing_only_the_launch_is_distrusted_and_named(cases):
    ours = run(cases["only the launch is timed"], Config())
    assert ours.keeps
    assert "too good to be true" in ours.statuses[0]["advice"]


def test_a_model_that_really_is_far_quicker_than_its_profile_comes_to_be_believed(kit):
    part = kit.part(230, 60, 100)._replace(scale=0.1)
    (status,) = run(kit.case("", part), Config()).statuses
    assert (status["feasible"], status["advice"]) == (True, None)
    assert status["slowdown"] == pytest.approx(0.1, rel=0.1)


def test_a_prompt_is_oversized_and_no_miss(cases):
    (status,) = run(cases["a prompt and then tokens"], Config()).statuses
    assert status["oversized"] == 4
    assert status["misses"] <= 2


def test_raising_late_frames_saves_energy(kit):
    case = kit.case("", kit.part(230, 560), weight=cycle([1] * 9 + [2]))
    announced, unannounced = (
        run(case._replace(application=replace(case.application, client=client)), Config())
        for client in ("inference", "report")
    )
    assert announced.keeps
    assert announced.energy_mj < 0.97 * unannounced.energy_mj


def test_status_measures_the_rate_and_the_energy(cases):
    ours = run(cases["camera jitter"], Config())
    assert ours.statuses[0]["fps"] == pytest.approx(2, rel=0.01)
    assert ours.statuses[0]["energy_mj_measured"] == pytest.approx(ours.energy_mj, rel=0.04)


@pytest.mark.parametrize("phase_s", [0.0, 0.13, 0.27, 0.38])
@pytest.mark.parametrize("period_ms", [None, 500, 2000])
@pytest.mark.parametrize(("uses", "job_ms", "every_ms"), [("gpu", 9, 0), ("gpu", 9, 50), ("cpu", 20, 0)])
def test_other_work_lifts_its_cap_within_a_quarter_of_a_second(kit, uses, job_ms, every_ms, period_ms, phase_s):
    arrives_s = 20 + phase_s
    with open_scene(kit.world, Config()) as scene:
        start(scene, kit.case("", kit.part(230, 420, period_ms)).application)
        Neighbour(uses, job_ms, every_ms, from_s=arrives_s, until_s=arrives_s + 3).start(scene)

        def capped_between(from_s, to_s):
            scene.scheduler.run(lambda: False, from_s)
            caps = set()
            while scene.scheduler.now_s() < to_s:
                caps.add(getattr(scene.engine.actuator.target.caps, f"{uses}_mhz"))
                scene.scheduler.sleep(0.02)
            return any(caps)

        assert capped_between(arrives_s - 2, arrives_s - 0.02)
        assert not capped_between(arrives_s + 0.25, arrives_s + 3)
        assert capped_between(arrives_s + 12, arrives_s + 16)


def test_a_gpu_neighbours_jobs_take_no_longer_than_under_stock(cases):
    case = cases["a GPU neighbour at 20 Hz"]
    assert run(case, Config()).neighbour_p99_ms[0] <= 1.05 * run(case, None).neighbour_p99_ms[0]


@pytest.mark.parametrize("client", ["released", "report"])
def test_gpu_work_beyond_what_the_reports_add_up_to_is_a_neighbours(kit, client):
    case = kit.case("", *[kit.part(5, 16, 48)] * 2, client=client, neighbours=[Neighbour("gpu", 3)])
    assert run(case, Config()).neighbour_rates[0] >= 0.95 * run(case, None).neighbour_rates[0]


@pytest.mark.parametrize("board", ["tx1", "orin-nano"])
def test_an_idle_hold_costs_no_more_than_stock(board):
    kit = Kit(World(board, "resnet152"), 4)
    case = kit.case("", kit.part(230, 320), client="silent", spacing_s=lambda frame: 60)
    assert run(case, Config()).energy_mj <= 1.01 * run(case, None).energy_mj


def test_after_a_warm_spell_in_a_sealed_box_governing_resumes(kit):
    """The box is so warm that the stock governors would never get away from the trip point."""
    case, states = kit.case("", kit.part(230, 320, 330)), []

    def weather(scene, frame):
        scene.simulator.files.machine.thermal.ambient_c = 86 if 300 <= frame < 700 else 78
        if scene.engine:
            states.append(scene.status(1)["state"])

    temperatures_c = []
    for ruler in (Config(), None):
        with open_scene(kit.world, ruler) as scene:
            record = play(scene, replace(case.application, frames=1500, before_frame=weather))
            temperatures_c.append(scene.simulator.files.machine.thermal.temperature_c)
        if ruler:
            assert nearest_rank(record.latencies_ms[0][-300:], 99) <= 320
    assert (states[250], states[690], states[-1]) == ("active", "yielding", "active")
    assert temperatures_c[0] < 93 < 94 < temperatures_c[1]


@pytest.mark.parametrize("seed", range(1000, 1004))
def test_a_mixture_keeps_its_deadline_and_harms_nobody(kit, seed):
    case = mixture([kit], seed)
    verdict = judge(case._replace(application=replace(case.application, frames=400)))
    assert not {"misses", "count", "rate"} & set(verdict.failures())


def test_a_batch_that_narrowly_cannot_fit_runs_fastest_and_is_a_miss(kit):
    case = kit.case("", kit.part(60, 220, 600), size=cycle([1, 1, 1, 4]))
    ours = run(case, Config())
    (status,) = ours.statuses
    assert (status["misses"], status["oversized"], status["feasible"]) == (50, 0, False)
    assert ours.fps >= 0.98 * run(case, None).fps


@pytest.mark.parametrize("cause", ["camera", "neighbour"])
def test_the_frame_rate_returns_when_what_held_it_down_has_gone(kit, cause):
    spacing_s = (lambda frame: 1.0 if frame < 30 else 0.5) if cause == "camera" else None
    case = kit.case("", kit.part(230, 480, 500), outside_ms=200, spacing_s=spacing_s)
    with open_scene(kit.world, Config()) as scene:
        if cause == "neighbour":
            Neighbour("gpu", 9, until_s=20).start(scene)
        record = play(scene, case.application)
    assert 80 / (record.starts_s[-1] - record.starts_s[-81]) >= 0.97 * 2
    assert record.statuses[0]["advice"] is None


def test_frames_that_begin_in_a_rest_do_not_make_the_model_look_quicker(kit):
    case = kit.case("", kit.part(60, 120, 600))
    ours = run(case._replace(application=replace(case.application, frames=12)), Config())
    assert ours.misses == 0
    assert ours.statuses[0]["slowdown"] == pytest.approx(1, abs=0.04)


def test_rare_frames_miss_only_once_for_their_hold_being_quiet(kit):
    case = kit.case("", kit.part(60, 100), client="report", spacing_s=lambda frame: 12 + frame % 3)
    case = case._replace(application=replace(case.application, frames=30))
    assert run(case, Config()).misses <= 2 < run(case, None).misses


def test_frames_that_are_begun_and_never_reported_explain_no_other_work(kit):
    with open_scene(kit.world, Config()) as scene:
        part = kit.part(60, 300, 500)
        hold_id = scene.hold(part.profile, part.goal)
        Neighbour("cpu", 20, from_s=5).start(scene)
        for _ in range(14):
            scene.begin(hold_id, 1.0)
            scene.scheduler.sleep(0.5)
        assert not scene.engine.actuator.target.caps.cpu_mhz


def test_a_power_budget_that_no_step_reaches_keeps_no_cap(cases):
    case = cases["a CPU neighbour"]
    budgeted = run(case, Config(control=ControlSettings(power_budget_w=50.0)))
    assert budgeted.neighbour_rates[0] >= 0.95 * run(case, None).neighbour_rates[0]


@pytest.mark.parametrize("pause_s", [0.2, 3.0])
def test_frames_that_the_camera_drops_are_not_made_up_for_with_clocks(kit, pause_s):
    part = kit.part(60, 90, 100)
    dropping = kit.case("", part, spacing_s=lambda frame: pause_s if frame % 20 == 19 else 0.1)
    (status,) = run(dropping._replace(application=replace(dropping.application, frames=600)), Config()).statuses
    assert status["latency_ms"] > 75


def test_a_camera_frame_that_our_clocks_would_skip_is_not_skipped(kit):
    case = kit.case("", kit.part(60, 100, 100), outside_ms=25, skips=True)
    case = case._replace(application=replace(case.application, frames=600))
    assert run(case, Config()).fps >= 0.97 * run(case, None).fps


def test_standby_lets_the_gpu_power_down_though_the_application_has_cpu_work():
    kit = Kit(World("nano", "resnet152"), 30)
    case = kit.case("", kit.part(230, 400, 2000), client="silent", outside_ms=90)
    # The last look at its load still keeps it on a little longer than under stock. Never letting it costs 19%.
    assert run(case, Config()).energy_mj <= 1.03 * run(case, None).energy_mj
