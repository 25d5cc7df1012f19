"""Programs for a simulated board, with the habits of real ones."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Callable

from governor.model.plan import Goal
from governor.model.profile import Profile
from governor.sim.bench.scene import Scene
from governor.sim.bench.virtual_scheduler import Program, Until


@dataclass(eq=False)
class Application:
    """Runs `frames` inferences, one a period or back to back, and holds its deadline meanwhile."""

    profile: Profile
    goal: Goal
    frames: int
    before_frame: Callable[[int], None] = lambda frame: None
    latencies_ms: list[float] = field(default_factory=list)
    meter_mj: list[float] = field(default_factory=list)  # the board's energy so far, as each frame starts
    finished: bool = False

    def run(self, scene: Scene) -> Program:
        engine, simulator, now_s = scene.engine, scene.simulator, scene.scheduler.now_s
        if engine:
            hold_id = scene.hold(self.profile, self.goal)
            yield engine.actuator.when_settled
        due_s = now_s()
        for frame in range(self.frames):
            yield due_s
            self.before_frame(frame)
            self.meter_mj.append(simulator.energy_mj())
            job = simulator.submit(self.profile.setup.model)
            yield Until(job)
            self.latencies_ms.append(job.latency_ms)
            due_s = max(due_s + (self.goal.period_ms or 0.0) / 1000, job.end_s)
            if engine:
                engine.holds.controller.report(hold_id, job.latency_ms, now_s())
                engine.update_soon()
        if engine:
            scene.release(hold_id)
        self.finished = True


def play(scene: Scene, first: Application) -> None:
    scene.scheduler.start(first.run(scene))
    scene.scheduler.run(lambda: first.finished)
