"""The bound on misses, against latencies that are chosen to break it."""

import random

import pytest

from governor.model.plan import Goal
from tests.control.harness import RESNET, STEPS, Toy, true_ms

DEADLINE_MS = 700
# The most that the fastest step can absorb, so that every miss could have been avoided.
WORST = 0.99 * DEADLINE_MS / true_ms(RESNET, STEPS.top)


def just_too_slow(toy, frame, rng):
    """Sees the clocks, and misses by a hair whenever they allow it."""
    factor = 1.01 * DEADLINE_MS / true_ms(RESNET, toy.controller.plan(1).clocks)
    return factor if factor <= WORST else 0.5


SEQUENCES = {
    "an adversary": just_too_slow,
    "ever rarer spikes": lambda toy, frame, rng: WORST if (frame**0.5).is_integer() else 1.0,
    "two humps": lambda toy, frame, rng: WORST if rng.random() < 0.03 else 1.0,
    "a sawtooth": lambda toy, frame, rng: 1 + (WORST - 1) * (frame % 150) / 150,
    "calm, then wild": lambda toy, frame, rng: rng.uniform(0.5, WORST) if frame // 900 % 2 else 1.0,
    "Pareto": lambda toy, frame, rng: min(rng.paretovariate(3), WORST),
}


@pytest.mark.slow
@pytest.mark.parametrize("announces", [False, True])
@pytest.mark.parametrize(("percentile", "excess"), [(90, 21), (99, 3), (99.9, 3)])
@pytest.mark.parametrize("name", SEQUENCES)
def test_misses_never_run_more_than_a_few_ahead_of_the_percentile(name, percentile, excess, announces):
    toy, rng, misses = Toy(noise=0.0, announces=announces), random.Random(1), 0
    toy.hold(Goal(DEADLINE_MS, percentile=percentile))
    for frame in range(1, 2001):
        misses += toy.frame(SEQUENCES[name](toy, frame, rng)) > DEADLINE_MS
        assert misses <= frame * (1 - percentile / 100) + excess
    assert toy.describe()["misses"] == misses


def test_an_overload_that_no_step_could_meet_is_not_paid_for_afterwards():
    toy = Toy()
    toy.hold(Goal(320))
    toy.frames(400)
    toy.frames(300, 2.0)
    assert toy.clocks == STEPS.top
    assert not toy.controller.plan(1).feasible
    toy.frames(100)
    assert toy.controller.plan(1).feasible
    assert toy.clocks.gpu_mhz < STEPS.top.gpu_mhz
