import random
from statistics import median

import pytest

from governor.control.learning.yardstick import Yardstick
from governor.model.clocks import Clocks
from governor.model.study import Trial

TOP_MS, STEP_MS = 50, 80


def tried(weights, seed=0):
    """A second at the top step and then two at another, in each scene."""
    rng, yardstick, trials = random.Random(seed), Yardstick(), []
    for index, weight in enumerate(weights):
        ends_s = [20 * index + frame / 10 for frame in range(40)]
        for end_s in ends_s[:10] + ends_s[30:]:
            yardstick.add(end_s, weight * TOP_MS * rng.lognormvariate(0, 0.02))
        frames = [(end_s, weight * STEP_MS) for end_s in ends_s[10:30]]
        trials.append(Trial(clocks=Clocks(1, 1, 1), frames=frames, latencies_ms=[weight * STEP_MS] * 20, readings=[]))
    return yardstick, trials


@pytest.mark.parametrize("usual_ms", [TOP_MS, None])
def test_trials_in_light_and_heavy_scenes_come_out_alike(usual_ms):
    yardstick, trials = tried([1, 0.8, 1, 1.25])
    levelled, latest = yardstick.levelled(trials, usual_ms)
    assert [median(trial.latencies_ms) for trial in levelled] == pytest.approx([STEP_MS] * 4, rel=0.02)
    assert (yardstick.varies, latest) == (True, pytest.approx(1.25, rel=0.02))


def test_noise_changes_nothing():
    for seed in range(50):
        yardstick, trials = tried([1] * 8, seed)
        assert yardstick.levelled(trials, None) == (trials, 1)
