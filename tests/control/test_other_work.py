import pytest

from governor.control.evidence.other_work import ALL, NONE, Cappable, Explained, OtherWork
from governor.model.activity import Activity
from governor.model.clocks import NO_CLOCKS
from governor.model.plan import Goal
from tests.control.harness import STEPS, Toy

LOOK_S = 0.04


class Looks:
    def __init__(self, clients=None):
        """`clients` is the cores that other users of the GPU keep busy."""
        self.clients = clients
        self.other_work, self.last = OtherWork(), Activity(0.0, NO_CLOCKS, 0.0, 0.0, 0.0)

    def take(self, count, cores=0.0, frames=0.0, own=None, load=0.0, share=0.0, slowed=False, usual=False, **more):
        """`cores` are busy, of which the frames may explain `frames` and the holders' processes took `own`."""
        for _ in range(count):
            last, at_s = self.last, self.last.at_s + LOOK_S
            own_s = None if own is None else (last.holders_cpu_s or 0.0) + own * LOOK_S
            clients_s = None if self.clients is None else (last.gpu_clients_cpu_s or 0.0) + self.clients * LOOK_S
            self.last = Activity(at_s, NO_CLOCKS, load, last.cpu_busy_s + cores * LOOK_S, own_s, 0.0, clients_s)
            explained = Explained(frames * LOOK_S, frames >= 1, None if frames >= 1 else share, 0.5, **more)
            self.other_work.add(last, self.last, explained, slowed, at_s - 0.1 if usual else float("-inf"))
        return self.other_work.in_frames


def test_a_little_background_work_is_not_significant():
    assert Looks().take(500, cores=0.05) == ALL


def test_cpu_work_lifts_every_cap_until_the_gpu_is_seen_to_be_idle():
    looks = Looks()
    assert looks.take(1, cores=1) == NONE
    assert looks.take(30, cores=1) == Cappable(emc=False, gpu=True, cpu=False)
    assert looks.take(60) == ALL


def test_work_between_long_frames_lifts_caps_only_between_them():
    looks = Looks()
    for _ in range(5):
        looks.take(6, cores=1, frames=1, load=1.0)
        looks.take(4, cores=1)
    assert (looks.other_work.in_frames, looks.other_work.between_frames) == (ALL, Cappable(False, True, False))


def test_a_program_cannot_hide_behind_a_frame_whose_thread_sleeps():
    assert Looks().take(10, cores=0.2, frames=1, own=0.2).cpu
    assert not Looks().take(10, cores=0.9, frames=1, own=0.2).cpu


@pytest.mark.parametrize(("load", "cappable"), [(0.5, True), (0.8, False)])
def test_a_load_that_is_only_the_average_of_recent_frames_is_not_other_work(load, cappable):
    assert Looks().take(10, load=load, share=0.5).gpu == cappable


@pytest.mark.parametrize(("slowed", "cores", "cappable"), [(False, 1.05, True), (True, 1.0, True), (True, 1.05, False)])
def test_with_no_gaps_slow_frames_beside_any_other_program_lift_the_gpus_cap(slowed, cores, cappable):
    assert Looks().take(100, cores=cores, frames=1, load=1.0, slowed=slowed).gpu == cappable


def test_frames_at_their_usual_speed_clear_the_gpu_beside_cpu_work():
    assert Looks().take(20, cores=2, frames=1, load=1.0, usual=True) == Cappable(False, True, False)


def test_work_that_keeps_coming_back_is_waited_for_longer_each_time():
    looks, capped = Looks(), 0
    for _ in range(20):
        capped += looks.other_work.in_frames.cpu
        looks.take(3, cores=1)
        looks.take(125)
    assert capped <= 3


def test_with_no_cpu_counters_the_cpu_is_not_capped():
    other_work, first = OtherWork(), Activity(0.0, NO_CLOCKS, 0.0, None)
    other_work.add(first, first._replace(at_s=LOOK_S), Explained(0.0, False, 0.0, 0.5), False, 0.0)
    assert not other_work.in_frames.cpu


@pytest.mark.parametrize(("took_s", "is_capped"), [(0.03, True), (0.0, False)])
def test_a_load_that_may_have_been_read_during_a_frame_is_not_other_work(took_s, is_capped):
    toy = Toy(announces=True)
    toy.hold(Goal(400))
    toy.frames(3)
    toy.wait(1)
    toy.controller.begin(1, toy.now_s, 1.0, toy.now_s)
    toy.wait(0.1)
    toy.report(100, end_s=toy.now_s)
    toy.wait(0.03)
    toy.controller.watch(Activity(toy.now_s, STEPS.top, 1.0, 0.0, None, took_s))
    assert bool(toy.settle().bounds.caps.gpu_mhz) == is_capped


@pytest.mark.parametrize(
    ("clients", "own", "whole", "cappable"),
    [
        (0.0, 1, False, True),
        (0.03, 1, False, False),
        (None, 1, False, False),
        (0.0, 2, False, False),
        (0.0, 2, True, True),
    ],
)
def test_with_no_gaps_the_gpu_is_cleared_if_nobody_else_can_be_using_it(clients, own, whole, cappable):
    assert Looks(clients).take(200, cores=3, frames=1, own=own, load=1.0, whole=whole) == Cappable(
        False, cappable, False
    )


@pytest.mark.parametrize(("others", "stretch", "cappable"), [(0.2, 1, False), (0.2, 4, True), (0.7, 15, False)])
def test_our_own_cap_does_not_make_light_work_significant(others, stretch, cappable):
    assert Looks().take(100, cores=1 + others, frames=1, own=1, stretch=stretch).cpu == cappable
