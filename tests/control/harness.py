"""A controller on a toy board, where latency is the published formula times whatever a test says."""

import math
import random

from governor.base import places
from governor.calibrate.study import advise
from governor.control.controller import Controller
from governor.control.types import ControlSettings, Frame, Notice, Question, Remark
from governor.model.clocks import Clocks, Steps
from governor.model.condition import Condition
from governor.model.profile import Setup
from governor.model.study import Study
from governor.store.profiles import read_profile

STEPS = Steps.of([408, 665.6, 800, 1065.6, 1331.2, 1600], [round(76.8 * n, 1) for n in range(1, 14)], [816, 1734])
RESNET, VGG = (read_profile(places.shipped_data_dir() / "tx1" / f"{name}.json") for name in ("resnet152", "vgg19"))


def true_ms(profile, clocks):
    return 1000 * profile.paper.latency_s(clocks.emc_mhz / 1000, clocks.gpu_mhz / 1000)


class Toy:
    """With `announces`, frames are sent as `hold.inference()` sends them; otherwise as a released client does."""

    def __init__(self, noise=0.02, switch_s=0.0, steps=STEPS, seed=0, announces=False, **settings):
        self.controller = Controller(steps, ControlSettings(**settings))
        self.steps, self.noise, self.switch_s, self.announces = steps, noise, switch_s, announces
        self.now_s = 0.0
        self.bounds = None
        self.switches = 0
        self.holds = {}
        self.learned = []
        self._events = []
        self._random = random.Random(seed)

    @property
    def clocks(self):
        """The floors, at which the toy runs."""
        return self.bounds and self.bounds.floors

    def hold(self, goal, profile=RESNET, hold_id=1, learn=False):
        self.holds[hold_id] = profile
        self.controller.set_hold(hold_id, profile.setup.model, goal, None if learn else profile, self.now_s)
        self.settle()
        return self.controller.plan(hold_id)

    def settle(self):
        while (decision := self.controller.decide(self.now_s)).bounds != self.bounds:
            self.bounds = decision.bounds
            self.now_s += self.switch_s
            self.switches += 1
            self.controller.applied(self.bounds, self.clocks or self.steps.top, self.switch_s, self.now_s)
        return decision

    def wait(self, duration_s):
        """Only the controller's own timers wake it meanwhile."""
        until_s = self.now_s + duration_s
        while (wake_at_s := self.settle().wake_at_s) is not None and wake_at_s <= until_s:
            self.now_s = max(self.now_s, wake_at_s)
        self.now_s = max(self.now_s, until_s)

    def observe(self, **condition):
        self.controller.observe(self.steps, Condition(**condition), self.now_s)
        return self.settle()

    def report(self, latency_ms, hold_id=1, **frame):
        self.controller.report(hold_id, Frame(latency_ms, **frame), self.now_s)

    def frame(self, factor=1.0, hold_id=1, work=1.0):
        start_s, left = self.now_s, factor * math.exp(self._random.gauss(0, self.noise))
        if self.announces:
            self.controller.begin(hold_id, start_s, work, start_s)
        while left > 1e-9:
            before_s, before_ms = self.now_s, true_ms(self.holds[hold_id], self._running())
            wake_at_s = self.settle().wake_at_s
            left = max(left - 1000 * (self.now_s - before_s) / before_ms, 0.0)
            latency_s = true_ms(self.holds[hold_id], self._running()) / 1000
            spell_s = min(left * latency_s, (wake_at_s or math.inf) - self.now_s)
            self.now_s, left = self.now_s + spell_s, left - spell_s / latency_s
        latency_ms = 1000 * (self.now_s - start_s)
        self.report(latency_ms, hold_id, end_s=self.now_s if self.announces else None, work=work)
        self.settle()
        return latency_ms

    def learn(self, count, factor=1.0):
        """Frames, with the search answering at once and its profile taken up. Returns their latencies."""
        latencies_ms = []
        for _ in range(count):
            latencies_ms.append(self.frame(factor))
            for question in self.take(Question):
                setup = Setup(model=self.holds[1].setup.model, board="tx1", origin="learned")
                advice = advise(Study(setup=setup, reading_interval_s=0, **question.findings._asdict()))
                self.controller.advise(question.learner, advice, self.now_s)
                if advice.profile:
                    self.learned.append(advice.profile)
                    self.controller.set_hold(1, setup.model, self.controller.plan(1).goal, advice.profile, self.now_s)
            self.observe()
        return latencies_ms

    def frames(self, count, factor=1.0, hold_id=1):
        return [self.frame(factor, hold_id) for _ in range(count)]

    def describe(self, hold_id=1):
        return self.controller.describe(hold_id)

    def take(self, kind=Notice):
        self._events += self.controller.take_events()
        taken = [event for event in self._events if isinstance(event, kind)]
        self._events = [event for event in self._events if not isinstance(event, kind)]
        return taken

    def log(self):
        return [remark.text for remark in self.take(Remark)]

    def _running(self):
        ends = zip(*self.bounds, self.steps.top) if self.bounds else zip(self.steps.top)
        return Clocks(*(next(filter(None, rates), 0.0) for rates in ends))
