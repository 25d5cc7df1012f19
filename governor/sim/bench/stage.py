"""The rows of `governor bench --sim`."""

from __future__ import annotations

from governor.bench.policy_rows import Run, warm_up_frames
from governor.model.clocks import Clocks, Steps
from governor.model.plan import Goal
from governor.model.profile import Profile
from governor.sim.bench.application import Application, Part, play
from governor.sim.bench.scene import open_scene
from governor.sim.bench.world import World
from governor.store.config import Config


class SimulatedStage:
    def __init__(self, world: World, profile: Profile, goal: Goal, frames: int, config: Config) -> None:
        self._world = world
        self._profile = profile
        self._goal = goal
        self._frames = frames
        self._config = config

    def steps(self) -> Steps:
        return self._world.board_steps

    def run_fixed(self, clocks: Clocks | None) -> Run:
        return self._run(clocks, self._goal)

    def run_held(self, goal: Goal) -> Run:
        return self._run(self._config, goal)

    def _run(self, ruler: Config | Clocks | None, goal: Goal) -> Run:
        first = warm_up_frames(goal)
        # One more frame's start marks the end of the last gap.
        application = Application([Part(self._profile, goal, self._world.model)], first + self._frames + 1)
        with open_scene(self._world, ruler) as scene:
            record = play(scene, application)
        energy_mj = (record.meter_mj[-1] - record.meter_mj[first]) / self._frames
        return Run(record.latencies_ms[0][first:-1], energy_mj if self._world.has_power else None)
