from governor.model.plan import Goal
from tests.control.harness import STEPS, Toy


def offload(toy, took_ms=50.0):
    toy.wait(0.5)
    toy.controller.offloaded(1, took_ms, toy.now_s)
    toy.settle()


def test_offloaded_frames_are_counted_and_give_the_clocks_back_until_a_frame_runs_here():
    toy = Toy(announces=True)
    toy.hold(Goal(400))
    toy.frame()
    for took_ms in (50, 50, 401):
        offload(toy, took_ms)
        assert toy.bounds is None
    told = toy.describe()
    assert (told["reports"], told["misses"], told["offloaded_share"], told["state"]) == (4, 1, 0.75, "quiet")
    assert told["fps"] == 2
    toy.controller.begin(1, toy.now_s, 1.0, toy.now_s)
    toy.settle()
    assert toy.bounds is not None


def test_a_frame_that_is_running_here_keeps_its_clocks():
    toy = Toy(announces=True)
    toy.hold(Goal(900))
    toy.controller.begin(1, toy.now_s, 1.0, toy.now_s)
    offload(toy)
    assert toy.clocks.gpu_mhz


def test_a_frame_that_has_waited_gets_the_fastest_step_and_its_wait_counts():
    toy = Toy(announces=True)
    assert toy.hold(Goal(900)).clocks.gpu_mhz < STEPS.top.gpu_mhz
    offload(toy)
    toy.controller.begin(1, toy.now_s, 1.0, toy.now_s, hurried=True)
    toy.settle()
    assert toy.clocks.gpu_mhz == STEPS.top.gpu_mhz
    toy.wait(0.15)
    toy.report(150, end_s=toy.now_s, waited_ms=800)
    toy.settle()
    assert (toy.describe()["misses"], toy.describe()["p99_ms"]) == (1, 950)
    assert toy.clocks.gpu_mhz < STEPS.top.gpu_mhz


def test_rare_frames_here_are_not_taken_for_an_application_behind_its_period():
    toy = Toy(announces=True)
    toy.hold(Goal(400, 500))
    for _ in range(20):
        toy.frame()
        assert "behind" not in toy.settle().reason
        offload(toy)
        offload(toy)
