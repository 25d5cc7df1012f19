"""The choice of a way, in virtual time."""

import random
from types import SimpleNamespace

import pytest

from governor.offload.chooser import Chooser
from governor.offload.power import SENDING, WAITING

PLAN = {"latency_ms": 200, "fastest_ms": 100, "power_w": 4.0}  # 0.8 J a frame


def trip(send_s, wait_s):
    """Of a frame of 1000 bytes."""
    return SimpleNamespace(
        send_s=send_s, total_s=send_s + wait_s, foresee_s=lambda size, _: (send_s * size / 1000, wait_s)
    )


class Device:
    def __init__(self, deadline_s=1.0, period_s=None, plan=PLAN, fastest_s=0.1, usual_s=0.2, gap_s=0.0, **options):
        self.chooser, self.now_s = Chooser(deadline_s, period_s, **options), 0.0
        self.chooser.local.follow(plan)
        self.misses = 0
        self.fastest_s, self.usual_s, self.gap_s = fastest_s, usual_s, gap_s

    def measure(self, **watts):
        for phase, power_w in [*watts.items()] * 3:
            self.chooser.power.add(phase, power_w, self.now_s)

    def run(self, frames, send_s, wait_s=0.02):
        """A letter for each frame: edge, local, local with a trial, rehearsal or fallback."""
        return "".join(self._frame(send_s() if callable(send_s) else send_s, wait_s) for _ in range(frames))

    def _frame(self, send_s, wait_s):
        chooser, start_s = self.chooser, self.now_s
        way = chooser.choose(1000, 1, True, start_s)
        if way.patience_s is not None and send_s + wait_s <= way.patience_s:
            letter, took_s = "e", send_s + wait_s
            chooser.add_trip(trip(send_s, wait_s))
        else:
            letter = "f" if way.patience_s else "t" if way.trial else "r" if way.rehearsal else "l"
            hurried = way.rehearsal or letter == "f"
            took_s = self.fastest_s if hurried else self.usual_s
            chooser.local.add(took_s, hurried)
            took_s += way.patience_s or 0.0
        chooser.local.count_frame(took_s, letter in "ef")
        self.misses += took_s > chooser.local.deadline_s
        self.now_s += took_s + self.gap_s
        chooser.add_gap(self.gap_s, took_s + self.gap_s)
        if letter == "f":
            chooser.leave(self.now_s)
        if way.trial:
            limit_s = chooser.trial_limit_s
            chooser.end_trial(trip(min(send_s, limit_s), wait_s), send_s + wait_s <= limit_s, self.now_s)
        return letter


def test_the_fallback_starts_when_little_more_than_the_fastest_run_is_left():
    device = Device()
    device.run(10, 0.01)
    assert 0.8 < device.chooser.choose(1000, 1, True, device.now_s).patience_s < 0.9
    assert 0.6 < device.chooser.choose(1000, 3, True, device.now_s).patience_s < 0.7, "three would share the GPU"


def test_a_local_model_that_is_slower_than_its_profile_is_believed():
    device = Device(fastest_s=0.5, usual_s=0.6)
    device.run(10, 0.01)
    assert device.chooser.choose(1000, 1, True, device.now_s).patience_s < 0.5


@pytest.mark.parametrize("plan", [PLAN, None])
def test_frames_follow_the_link_and_the_other_way_is_sampled_rarely(plan):
    device = Device(plan=plan)
    for send_s, way in [(0.05, "e"), (2.0, "l"), (0.05, "e")]:
        ways = device.run(3000, send_s)
        assert ways.count(way) > 0.88 * len(ways)
        assert 0 < ways[100:].count("r") < 0.02 * len(ways)
        assert ways.count("f") == (way == "l")


@pytest.mark.parametrize(("sending_w", "radio_w", "way"), [(1.5, 0, "e"), (3.5, 0, "l"), (1.5, 2, "l")])
def test_measured_power_and_the_radio_decide(sending_w, radio_w, way):
    device = Device()
    device.measure(**{SENDING: sending_w, WAITING: 1.0})
    device.chooser.radio_w = radio_w
    assert device.run(200, 0.3).count(way) > 180


@pytest.mark.parametrize(("pace", "way"), [({}, "l"), ({"period_s": 1.0}, "e"), ({"gap_s": 0.5}, "e")])
def test_waiting_is_free_only_if_the_board_would_rest_anyway(pace, way):
    device = Device(**pace)
    device.measure(**{SENDING: 2.0, WAITING: 2.0})
    assert device.run(200, 0.01, wait_s=0.6).count(way) > 140


@pytest.mark.parametrize(("middle_s", "sending_w"), [(0.3, 2.6), (0.78, 0.5)], ids=["energy", "deadline"])
def test_a_link_at_the_margin_does_not_flap(middle_s, sending_w):
    device, rng = Device(), random.Random(0)
    device.measure(**{SENDING: sending_w, WAITING: 0.5})
    ways = device.run(2000, lambda: middle_s * rng.lognormvariate(0, 0.08)).replace("r", "").replace("t", "l")
    assert ways.count("le") <= 25


def test_a_cheaper_server_is_not_worth_a_lower_frame_rate():
    assert "e" not in Device(period_s=0.25).run(100, 0.01, wait_s=0.3)
    assert "e" in Device(period_s=0.5).run(100, 0.01, wait_s=0.3)


def test_an_assignment_overrules_energy_but_not_the_deadline():
    device = Device()
    device.chooser.assigned, device.chooser.radio_w = True, 100
    assert device.run(200, 0.3).count("e") > 190
    assert "e" not in device.run(200, 0.9)
    device.chooser.assigned, device.chooser.radio_w = False, 0
    ways = device.run(500, 0.001)
    assert "e" not in ways
    assert 0 < ways.count("t") <= 10


def test_a_model_too_slow_for_this_board_stays_on_the_server_whatever_it_costs():
    device = Device(deadline_s=0.08)
    device.chooser.radio_w = 100
    assert set(device.run(400, 0.04)[3:]) == {"e"}


def test_one_very_slow_run_shortens_the_wait_but_does_not_rule_the_server_out():
    device = Device()
    device.run(10, 0.01)
    device.chooser.local.add(5.0, True)
    assert 0.06 <= device.chooser.choose(1000, 1, True, device.now_s).patience_s < 0.1
    assert device.run(100, 0.01).count("e") > 90


def test_one_large_frame_runs_here_and_the_others_stay_on_the_server():
    device = Device()
    device.run(20, 0.01)
    assert device.chooser.choose(100_000, 1, True, device.now_s).patience_s is None
    assert device.run(5, 0.01) == "eeeee"


TIGHT = {"deadline_s": 0.28, "plan": None, "fastest_s": 0.24, "usual_s": 0.24}


def test_a_tight_deadline_is_not_all_kept_back_as_margins():
    device = Device(**TIGHT)
    assert device.run(50, 0.005).count("e") > 40
    assert device.run(50, 5.0).count("f") == 1
    assert device.misses == 0


def test_misses_are_spent_only_when_asked_and_within_the_percentile():
    assert "e" not in Device(**TIGHT).run(100, 0.1)
    device, rng = Device(miss_share=0.01, **TIGHT), random.Random(0)
    device.chooser.local.count_frame(5.0, sent=False)  # as when the first run loads the model
    assert device.run(100, 0.1).count("e") > 90
    assert device.run(5000, lambda: rng.choice([0.1] * 9 + [5.0])).count("e") > 100
    assert 20 < device.misses <= 1 + 50


def test_no_miss_is_spent_where_the_fallback_fits():
    device = Device(miss_share=0.01)
    assert (device.run(50, 0.05) + device.run(50, 5.0)).count("f") == 1
    assert device.misses == 0
