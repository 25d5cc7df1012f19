import dataclasses
import json
import random
import tracemalloc

import pytest

from governor.model.activity import Activity
from governor.model.clocks import NO_CLOCKS
from governor.model.plan import Goal
from tests.control.harness import RESNET, STEPS, VGG, Toy

DURATIONS_MS = (0.001, 200, 300, 700, 5000, 86_400_000)
CAPPED = dataclasses.replace(STEPS, emc_mhz=STEPS.emc_mhz[:3], gpu_mhz=STEPS.gpu_mhz[:1], cpu_mhz=(0.0,))


def random_goal(rng):
    period_ms, policy = rng.choice((None, *DURATIONS_MS)), rng.choice(("auto", "auto", "lemma1"))
    percentile, margin_percent = rng.choice((50, 99, 99.999)), rng.choice((None, None, 0, 1000))
    return Goal(rng.choice(DURATIONS_MS), period_ms, policy, percentile, margin_percent, rng.choice((1, 1, 3)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_any_order_of_events_gives_usable_clocks_and_a_timer_in_the_future(seed):
    rng, toy = random.Random(seed), Toy(switch_s=0.01)
    for _ in range(500):
        hold_id, event = rng.randrange(1 + seed % 3), rng.random()
        if event < 0.15 or hold_id not in toy.holds:
            toy.hold(random_goal(rng), rng.choice((RESNET, VGG)), hold_id, learn=rng.random() < 0.2)
        elif event < 0.2:
            toy.controller.release(hold_id, toy.now_s)
            del toy.holds[hold_id]
        elif event < 0.3:
            toy.steps = rng.choice((STEPS, STEPS, CAPPED))
            toy.observe(headroom_c=rng.choice((None, 1, 30, 30)))
        elif event < 0.4:
            toy.wait(rng.choice((0.1, 30)))
        else:
            latency_ms = rng.choice((5e-324, *DURATIONS_MS))
            for _ in range(rng.choice((1, 20))):
                toy.now_s += 0.7
                work, announced = rng.choice((1.0, 1.0, 1e-6, 3.0, 1e9)), rng.random() < 0.5
                if announced:
                    toy.controller.begin(hold_id, toy.now_s - latency_ms / 1000, work, toy.now_s)
                    toy.settle()
                end_s = toy.now_s if announced or rng.random() < 0.5 else None
                toy.report(latency_ms, hold_id, end_s=end_s, work=work, abandoned=rng.random() < 0.1)
                load, busy_s = rng.choice((None, 0.0, 1.0)), rng.choice((None, 0.0, toy.now_s))
                toy.controller.watch(Activity(toy.now_s, rng.choice((toy.steps.bottom, NO_CLOCKS)), load, busy_s))
                toy.settle()
        bounds, wake_at_s, _ = toy.settle()
        assert wake_at_s is None or wake_at_s > toy.now_s
        for ends in bounds or ():
            assert all(not rate or rate in rates for rate, rates in zip(ends, toy.steps.axes))
        for hold_id in toy.holds:
            active = toy.describe(hold_id)["state"] != "quiet"
            json.dumps([toy.describe(hold_id), toy.controller.plan(hold_id).to_json()], allow_nan=False)
            assert not active or toy.controller.plan(hold_id).clocks in toy.steps


@pytest.mark.slow
def test_memory_does_not_grow_with_reports():
    toy = Toy()
    toy.hold(Goal(300, 300, percentile=99.999))
    tracemalloc.start()
    try:
        toy.frames(5500)
        before_bytes, _ = tracemalloc.get_traced_memory()
        toy.frames(4000)
        grown_bytes = tracemalloc.get_traced_memory()[0] - before_bytes
    finally:
        tracemalloc.stop()
    assert grown_bytes < 30_000
