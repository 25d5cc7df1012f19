"""A controller on a toy board, where latency is the published formula times whatever a test says."""

import math
import random

from governor.base import places
from governor.control.controller import Controller
from governor.control.types import ControlSettings
from governor.model.clocks import Steps
from governor.model.condition import Condition
from governor.store.profiles import read_profile

STEPS = Steps.of([408, 665.6, 800, 1065.6, 1331.2, 1600], [round(76.8 * n, 1) for n in range(1, 14)], [816, 1734])
RESNET, VGG = (read_profile(places.shipped_data_dir() / "tx1" / f"{name}.json") for name in ("resnet152", "vgg19"))


def true_ms(profile, clocks):
    return 1000 * profile.paper.latency_s(clocks.emc_mhz / 1000, clocks.gpu_mhz / 1000)


class Toy:
    def __init__(self, noise=0.02, switch_s=0.0, steps=STEPS, seed=0, **settings):
        self.controller = Controller(steps, ControlSettings(**settings))
        self.steps, self.noise, self.switch_s = steps, noise, switch_s
        self.now_s = 0.0
        self.clocks = None
        self.switches = 0
        self.holds = {}
        self._random = random.Random(seed)

    def hold(self, goal, profile=RESNET, hold_id=1, learn=False):
        self.holds[hold_id] = profile
        self.controller.set_hold(hold_id, profile.setup.model, goal, None if learn else profile, self.now_s)
        self.settle()
        return self.controller.plan(hold_id)

    def settle(self):
        while (decision := self.controller.decide(self.now_s)).clocks != self.clocks:
            self.clocks = decision.clocks
            self.now_s += self.switch_s
            self.switches += 1
            self.controller.applied(self.clocks, self.clocks or self.steps.top, self.switch_s, self.now_s)
        return decision

    def wait(self, duration_s):
        """Only the controller's own timers wake it meanwhile, as in the daemon."""
        until_s = self.now_s + duration_s
        while (wake_at_s := self.settle().wake_at_s) is not None and wake_at_s <= until_s:
            self.now_s = max(self.now_s, wake_at_s)
        self.now_s = max(self.now_s, until_s)

    def observe(self, **condition):
        self.controller.observe(self.steps, Condition(**condition), self.now_s)
        return self.settle()

    def frame(self, factor=1.0, hold_id=1, waited_ms=0.0):
        latency_ms = true_ms(self.holds[hold_id], self.clocks or self.steps.top)
        latency_ms *= factor * math.exp(self._random.gauss(0, self.noise))
        self.now_s += latency_ms / 1000
        self.controller.report(hold_id, waited_ms + latency_ms, self.now_s)
        self.settle()
        return latency_ms

    def frames(self, count, factor=1.0, hold_id=1):
        return [self.frame(factor, hold_id) for _ in range(count)]

    def describe(self, hold_id=1):
        return self.controller.describe(hold_id)
