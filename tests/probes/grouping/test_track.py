"""Made-up sequences of calls, each with the frames that its program would say it had."""

import random

import pytest

from governor.probes.grouping.cycle import Call
from governor.probes.grouping.track import Track
from governor.probes.probe import Began, Ended


class Program:
    """Plays calls to a track in simulated time, waking it as the alarm would."""

    def __init__(self):
        self.track, self.now_s, self.idle_s = Track(pid=1), 100.0, 0.0
        self.own, self.heard, self.models, self.calls = [], [], set(), 0

    def go_on(self, duration_s, idle=False):
        until_s = self.now_s + duration_s
        self.idle_s += duration_s * idle
        self.listen()
        while self.track.due_s is not None and self.track.due_s < until_s:
            self.now_s = self.track.due_s
            self.listen()
        self.now_s = until_s

    def listen(self, final=False):
        self.heard += [(self.now_s, each) for each in self.track.advance(self.now_s, final)]

    def call(self, model, duration_s=0.004):
        call = Call(model, self.now_s)
        # As in the program, where only some waits are measured once the models are familiar.
        self.calls = self.calls + 1 if model in self.models else -128
        self.models.add(model)
        self.track.add(call, None if self.calls > 0 and self.calls % 17 else self.idle_s)
        self.go_on(duration_s)
        call.end_s, self.idle_s = self.now_s, 0.0

    def frames(self, frames, pause_s=0.0, gap_s=0.0003, read_s=0.001, call_s=0.004):
        for models in frames:
            self.go_on(read_s)
            start_s = self.now_s
            for at, model in enumerate(models):
                self.go_on(gap_s * bool(at))
                self.call(model, call_s)
            self.own.append((round(start_s, 6), round(self.now_s, 6)))
            self.go_on(pause_s, idle=True)
        return self

    def found(self):
        self.listen(final=True)
        ended = [each for _, each in self.heard if isinstance(each, Ended)]
        assert len(self.heard) == 2 * len(ended)
        return [(round(each.end_s - each.latency_ms / 1000, 6), round(each.end_s, 6)) for each in ended]

    def delays_s(self, kind, last=50):
        return [at_s - each[kind is Ended] for at_s, each in self.heard if isinstance(each, kind)][-last:]


def scenes(count, most=3, seed=1):
    rng = random.Random(seed)
    return ["DC"] + ["D" + "C" * rng.randint(0, most) for _ in range(count)]


PAUSES = pytest.mark.parametrize("pause_s", [0.0, 0.02])


@PAUSES
@pytest.mark.parametrize(
    "frames", [["A"], ["AB"], ["A"] * 300, ["AB"] * 300, ["ABC"] * 5, ["ABCB"] * 99, scenes(300), scenes(60, 40)]
)
def test_each_frame_is_found_from_the_first(frames, pause_s):
    program = Program().frames(frames, pause_s)
    assert program.found() == program.own


@PAUSES
@pytest.mark.parametrize("frames", [["A"] * 300, ["AB"] * 300, ["A"] * 5, scenes(300)])
@pytest.mark.parametrize("loading_s", [0.01, 0.9, 3.0])
def test_a_model_that_is_called_once_at_the_start_spoils_no_frame(frames, pause_s, loading_s):
    program = Program()
    program.call("S")
    program.go_on(loading_s, idle=True)
    found = program.frames(frames, pause_s).found()
    # After a silence it has been given as a frame, as it might have been all there was.
    assert found[loading_s > 0.8 :] == program.own


@PAUSES
@pytest.mark.parametrize("warm_up", ["DDDCCC", "CCCDDD", "CD"])
def test_the_order_of_warming_up_does_not_decide_the_cycle(warm_up, pause_s):
    program = Program().frames([warm_up]).frames(scenes(300), pause_s)
    if pause_s == 0:  # then only the gaps can tell: finding the boxes takes longer than cutting one out
        program = Program().frames([warm_up], gap_s=0.002)
        for models in scenes(300):
            program.frames([models[0]], read_s=0.003)
            if models[1:]:
                program.frames([models[1:]], read_s=0.002)
                program.own[-2:] = [(program.own[-2][0], program.own[-1][1])]
    assert program.found()[-290:] == program.own[-290:]


@pytest.mark.parametrize(
    "frames",
    [
        ["AA"] * 200,
        ["AAAA"] * 200,
        ["AAB"] * 200,
        (["DT"] + ["T"] * 9) * 30,
        (["D"] + ["T"] * 9) * 30,
    ],
    ids=["two cameras", "tiles", "stereo", "tracker after a detector", "tracker in its place"],
)
def test_pauses_show_what_the_order_cannot_and_it_is_kept_when_they_vanish(frames):
    program = Program().frames(frames, pause_s=0.01).frames(frames, pause_s=0.002).frames(frames * 2)
    assert program.found() == program.own


def test_bursts_are_found_after_a_long_warm_up():
    program = Program().frames(["A"] * 500).frames(["AAA"] * 1000, pause_s=0.02)
    assert program.found()[-500:] == program.own[-500:]


def test_an_irregular_source_does_not_make_one_models_calls_a_burst():
    program, rng = Program(), random.Random(2)
    for _ in range(1000):
        program.frames(["A"], pause_s=rng.choice([0, 0, 0.02]))
    assert program.found() == program.own


@PAUSES
@pytest.mark.parametrize(("first", "then"), [("A", "B"), ("AB", "CD"), ("AB", "B"), ("AB", "A"), ("A", "BC")])
def test_a_program_that_changes_its_models_is_followed(first, then, pause_s):
    program = Program().frames([first] * 300, pause_s).frames([then] * 400, pause_s)
    assert len(set(program.found()) ^ set(program.own)) <= 3


def test_a_classifier_that_first_appears_late_shortens_only_that_frame():
    program = Program().frames(["D"] * 300 + ["DCC"] + scenes(100), pause_s=0.02)
    found = program.found()
    assert len(found) == len(program.own)
    assert len(set(found) - set(program.own)) == 1


def test_frames_of_seconds_are_found():
    program = Program().frames(["DCCC"] * 9, call_s=0.7)
    assert program.found()[-6:] == program.own[-6:]


@pytest.mark.parametrize(
    ("frames", "most_s"), [(["A"] * 99, 0), (["AB"] * 99, 0), (["AAA"] * 99, 0), (scenes(99), 0.005)]
)
def test_starts_are_given_at_once_and_ends_as_soon_as_they_are_certain(frames, most_s):
    program = Program().frames(frames, pause_s=0.02)
    assert max(program.delays_s(Began)) == 0
    assert max(program.delays_s(Ended)) == pytest.approx(most_s, abs=1e-9)


def test_a_frame_waits_for_calls_that_are_still_on_the_gpu():
    program = Program().frames(["AB"] * 99, pause_s=0.02)
    calls = [Call(model, program.now_s + at / 1000) for at, model in enumerate("ABA")]
    for call in calls:
        program.track.add(call, 0.0)
    assert [type(each) for each in program.track.advance(program.now_s + 0.01)] == [Began, Began]
    calls[0].end_s, calls[1].end_s = program.now_s + 0.03, program.now_s + 0.02
    (ended,) = program.track.advance(program.now_s + 0.04)
    assert ended.latency_ms == pytest.approx(30)


@pytest.mark.parametrize(
    "turns", [["A", "B"], ["A", "B", "C"], ["AC", "BC"], ["DT", "T"], ["DT", "T", "T"]], ids="-".join
)
def test_models_that_take_turns_at_a_cameras_pictures_each_start_a_frame(turns):
    program = Program()
    for models in turns * 150:
        program.frames([models], pause_s=0.03 - 0.0043 * len(models))
    assert program.found() == program.own


def test_a_pool_of_copies_gives_a_frame_for_each_request():
    program, rng = Program(), random.Random(3)
    for index in range(300):
        program.frames([[f"A#{index % 3}"]], pause_s=rng.uniform(0.03, 0.06))
    assert program.found() == program.own


@pytest.mark.parametrize("wait_s", [0.008, 0.012])
def test_a_wait_between_two_models_does_not_split_their_frame(wait_s):
    program = Program()
    for _ in range(200):
        program.call("A")
        program.go_on(wait_s, idle=True)
        program.call("B")
        program.go_on(0.015, idle=True)
    assert len(program.found()) == 200


def test_a_threads_frames_are_not_named_for_a_model_that_it_only_warmed_up():
    program = Program().frames(["C"], pause_s=1.0).frames(["DC"] * 50, pause_s=0.02)
    program.found()
    assert [each.stream for _, each in program.heard if isinstance(each, Ended)] == ["C", *"D" * 50]
