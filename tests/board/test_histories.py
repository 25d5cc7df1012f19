"""Random lives of a board: it ends exactly like a twin that met the same events and no governor."""

import random

import pytest

from governor.model.clocks import UNSET, Bounds, Clocks
from tests.board.fakes import Fake

VARIANTS = [
    "tx1 R32",
    "tx1 R32 no-bwmgr-debug",
    "tx2 R32",
    "xavier-nx R35",
    "orin-nano R36",
    "orin-nano R39",
    "nano R32",
]


def live(fake, twin, rng):
    """Returns what happened, for the failure's message."""
    steps, history = fake.board.steps(), []

    def pick():
        return Clocks(*(rng.choice(rates) for rates in steps.axes))

    def some():
        return Clocks(*(rng.choice((rate, UNSET)) for rate in pick()))

    def on_both(event, *args):
        for each in (fake, twin):
            getattr(each.events, event)(*args)
            each.sim.time.sleep(0.03)

    def inspect():
        fake.board.inspect()
        ours, theirs = fake.board.steps(), twin.restart().steps()
        kept_for_a_camera = theirs.emc_mhz == (UNSET,) and len(ours.emc_mhz) == 1
        assert ours.axes[kept_for_a_camera:] == theirs.axes[kept_for_a_camera:], history

    actions = {
        "pin": lambda *rates: fake.board.pin(Clocks(*rates)),
        "limit": lambda *ends: fake.board.limit(Bounds(*ends)),
        "inspect": inspect,
        "restore": lambda: fake.board.restore(),
        "crash": lambda: fake.restart().restore(),
        "infer": lambda: fake.sim.infer("resnet152"),
        "event": on_both,
    }
    for number in range(16):
        action, *args = rng.choice(
            [
                ("pin", *pick()),
                ("pin", *some()),
                *[("limit", some(), some())] * 3,
                *[(name,) for name in ("inspect", "restore", "crash", "infer")],
                ("event", "nvpmodel", f"MODE{number}", *pick()),
                ("event", "throttle", 0, *pick()[1:]),
                ("event", "throttle"),
                ("event", "set_passing_cpu_floor", rng.choice((0, 1200))),
                ("event", "set_csi_camera", rng.random() < 0.3),
            ]
        )
        history.append((action, *args))
        actions[action](*args)
    rng.choice([actions["restore"], actions["crash"]])()
    return history


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
def test_any_mix_of_limits_crashes_power_modes_and_heat_leaves_no_trace(fake, tmp_path, variant):
    for seed in range(20):
        governed, twin = fake(variant, power_source="none"), Fake(variant, tmp_path / "twin", power_source="none")
        history = live(governed, twin, random.Random(seed))
        assert governed.sim.settings() == twin.sim.settings(), history
