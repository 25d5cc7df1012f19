"""The choice of a way, in virtual time. By default the deadline is 280 ms, and a run here takes at least 232."""

import itertools
import random

import pytest

from governor.offload.local_runs import Run
from governor.offload.power import SENDING, WAITING
from tests.offload.virtual import FRAME_BYTES, Device

LOOSE = {"deadline_s": 1.0, "period_s": 1.0, "fastest_s": 0.1, "usual_s": 0.2}
BOARDS = {
    "tight": {},
    "loose": {"deadline_s": 0.56, "period_s": 0.56, "usual_s": 0.4},
    "dear radio": {"fastest_s": 0.075, "usual_s": 0.12, "radio_w": 3},
}


def next_way(device, frames=1, frame_bytes=FRAME_BYTES):
    return device.chooser.choose(frame_bytes, frames, device.now_s)


def keeps_the_percentile_throughout(device, share=0.01):
    return all(late <= share * frames + 1e-9 for frames, late in enumerate(itertools.accumulate(device.late), 1))


@pytest.mark.parametrize("board", BOARDS)
@pytest.mark.parametrize("seed", range(3))
def test_energy_follows_the_better_way_as_the_rate_varies(board, seed):
    device = Device(seed=seed, **BOARDS[board])
    device.run(100)
    for rate_mbit_s in random.Random(seed).sample([1, 2, 5, 10, 20, 50, 100], 7):
        before_j = device.energy_j
        device.run(400, rate_mbit_s=rate_mbit_s)
        assert (device.energy_j - before_j) / 400 < 1.05 * device.best_j(), rate_mbit_s
    assert not any(device.late)


def test_the_fallback_starts_when_little_more_than_the_fastest_run_is_left():
    device = Device(**LOOSE)
    device.run(10)
    assert 0.8 < next_way(device).patience_s < 0.9
    assert 0.5 < next_way(device, 3).patience_s < 0.7, "three would share the GPU"


def test_a_local_model_that_is_slower_than_its_profile_is_believed():
    device = Device(**LOOSE)
    device.run(10, fastest_s=0.5, usual_s=0.6)
    assert next_way(device).patience_s < 0.5


@pytest.mark.parametrize("first_s", [(9, 3), (9, 6, 0.5), (0.1, 3)])
def test_a_runtime_that_warms_up_over_several_runs_keeps_its_fallback(first_s):
    device = Device(**LOOSE)
    for run_s in first_s:
        device.run(1, fastest_s=run_s)
    assert device.run(20, fastest_s=0.1).endswith("e")
    assert "f" in device.run(5, server_s=5.0)
    assert not any(device.late[len(first_s) :])


def test_a_tight_deadline_is_not_all_kept_back_as_margins():
    device = Device(rate_mbit_s=1000)
    assert device.run(50).count("e") > 40
    assert device.run(50, server_s=5.0).count("f") == 2
    assert not any(device.late)


def test_a_miss_is_risked_only_once_it_has_been_earned():
    device = Device(rate_mbit_s=20)
    assert "e" not in device.run(100)
    assert device.run(100).count("e") > 85
    assert next_way(device).course
    assert next_way(device, 3).course is None, "two misses have been earned, and not three"


def test_no_miss_is_risked_where_the_fallback_fits():
    device = Device(**LOOSE)
    device.run(500)
    assert device.run(50, server_s=5.0).count("f") == 2
    assert not any(device.late)


@pytest.mark.parametrize(
    ("trouble", "late"),
    [({"server": "killed"}, 0), ({"server": "frozen"}, 0), ({"rate_mbit_s": 2}, 0), ({"server_s": 5.0}, 1)],
)
def test_only_trouble_with_no_early_sign_makes_a_frame_late_and_frames_soon_return(trouble, late):
    device = Device(rate_mbit_s=20)
    assert device.run(300).endswith("e")
    assert "e" not in device.run(100, **trouble)
    assert sum(device.late) == late
    assert "e" in device.run(15, server="up", rate_mbit_s=20, server_s=0.007)


@pytest.mark.parametrize("percentile", [90, 99, 99.9])
@pytest.mark.parametrize("slow_share", [0.003, 0.03, 0.3])
def test_a_server_that_is_slow_at_random_keeps_misses_within_the_percentile(percentile, slow_share):
    device = Device(rate_mbit_s=20)
    device.chooser.budget.percentile = percentile
    assert "e" in device.run(3000, server_s=lambda: 5.0 if device.rng.random() < slow_share else 0.007)
    assert keeps_the_percentile_throughout(device, 1 - percentile / 100)


def test_the_boards_own_misses_count_until_they_alone_break_the_percentile():
    device = Device(rate_mbit_s=20)
    assert "e" not in "".join(device.run(1, usual_s=0.3) + device.run(99, usual_s=0.26) for _ in range(5))
    assert device.run(200, usual_s=0.3).count("e") > 150


def test_an_answer_just_after_the_deadline_is_taken_and_not_run_again():
    device = Device(rate_mbit_s=5)
    device.run(400)
    assert device.run(1, server_s=0.05) + device.run(3, server_s=0.007) == "eeee"
    assert sum(device.late) == 1


def test_trials_that_slow_the_frames_here_keep_within_the_percentile():
    device = Device(server_s=5.0)
    device.run(20)
    assert device.run(3000, trial_delay_s=0.1).count("t") > 20
    assert sum(device.late) <= 0.01 * len(device.late)
    assert "e" in device.run(120, server_s=0.007)


def test_a_board_that_is_late_by_itself_goes_on_trying_the_server():
    device = Device(deadline_s=0.08, period_s=None, server_s=5.0)
    device.run(50)
    assert "e" in device.run(20, server_s=0.007)


def test_one_hiccup_costs_one_frame():
    device = Device(**LOOSE)
    device.run(20)
    assert device.run(1, server_s=5.0) + device.run(3, server_s=0.007) == "feee"


def test_the_other_way_is_sampled_rarely():
    device = Device(**LOOSE)
    for rate_mbit_s, way in [(100, "e"), (0.5, "lt")]:
        ways = device.run(1000, rate_mbit_s=rate_mbit_s)
        assert sum(map(ways.count, way)) > 980
        assert "r" in ways[10:]


@pytest.mark.parametrize(("sending_w", "radio_w", "way"), [(1.5, 0, "e"), (5.0, 0, "l"), (1.5, 3.5, "l")])
def test_measured_power_and_the_radio_decide(sending_w, radio_w, way):
    device = Device(radio_w=radio_w, rate_mbit_s=4, _read_s=float("inf"), **LOOSE)
    for phase, power_w in [(SENDING, sending_w), (WAITING, 1.0)] * 3:
        device.chooser.power.add(phase, power_w, 0.0)
    assert device.run(200).count(way) > 150


@pytest.mark.parametrize(("pace", "offloads"), [({}, True), ({"period_s": None}, False)])
@pytest.mark.parametrize("camera_s", [0.0, 1.0])
def test_waiting_is_free_only_if_the_board_would_rest_anyway(pace, offloads, camera_s):
    device = Device(**{**LOOSE, **pace}, server_s=0.7)
    device.pace_s = max(device.pace_s, camera_s)
    assert (device.run(300)[100:].count("e") > 150) == (offloads or camera_s > 0)


@pytest.mark.parametrize(("rate_mbit_s", "radio_w"), [(4, 2.5), (1.35, 0)], ids=["energy", "deadline"])
def test_a_link_at_the_margin_does_not_flap(rate_mbit_s, radio_w):
    device = Device(rate_mbit_s=rate_mbit_s, radio_w=radio_w, noise=0.08, **LOOSE)
    ways = device.run(2000).replace("r", "").replace("t", "l")
    assert 0 < ways.count("le") <= 40


def test_a_cheaper_server_is_not_worth_a_lower_frame_rate():
    assert "e" not in Device(**{**LOOSE, "period_s": 0.25}).run(100, server_s=0.3)
    assert "e" in Device(**{**LOOSE, "period_s": 0.5}).run(100, server_s=0.3)


def test_an_assignment_overrules_energy_but_not_the_deadline():
    device = Device(radio_w=100, **LOOSE)
    device.chooser.assigned = True
    assert device.run(200, rate_mbit_s=4).count("e") > 190
    assert "e" not in device.run(200, rate_mbit_s=1)
    device.chooser.assigned, device.chooser.radio_w = False, 0
    ways = device.run(100, rate_mbit_s=1000)
    assert "e" not in ways
    assert 0 < ways.count("t") <= 10


@pytest.mark.parametrize("frames", [50, 150])
@pytest.mark.parametrize(("share", "offloads"), [(0.9, True), (1.1, False)])
def test_the_longest_trip_that_a_fleet_is_told_of_is_the_one_accepted(frames, share, offloads):
    device = Device(rate_mbit_s=1e6, server="killed", noise=0)
    device.chooser.assigned = True
    device.run(frames)
    assert ("e" in device.run(20, server="up", server_s=share * device.chooser.admitted_s)) == offloads


def test_a_model_too_slow_for_this_board_stays_on_the_server_whatever_it_costs():
    assert set(Device(deadline_s=0.08, period_s=None, radio_w=100).run(400)[5:]) == {"e"}


def test_one_very_slow_run_shortens_the_wait_but_does_not_rule_the_server_out():
    device = Device(**LOOSE)
    device.run(10)
    device.chooser.add_run(Run(hurried=True), 0.1)
    device.chooser.add_run(Run(hurried=True), 5.0)
    assert 0.025 < next_way(device).patience_s < 0.1
    assert device.run(100).count("e") > 90


def test_one_large_frame_runs_here_and_the_others_stay_on_the_server():
    device = Device(**LOOSE)
    device.run(20)
    assert next_way(device, frame_bytes=200 * FRAME_BYTES).patience_s is None
    assert device.run(5) == "eeeee"
