"""Another program on a simulated board, which knows nothing of governor."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

from governor.sim.bench.scene import Scene
from governor.sim.bench.virtual_scheduler import Program, Until
from governor.sim.simulator import Job

_MODEL = "resnet152"
_LINEAGES = {"gpu": (2000,), "cpu": (2001,)}


class Neighbour(NamedTuple):
    uses: Literal["gpu", "cpu"]
    job_ms: float  # alone at the top clocks
    period_ms: float = 0.0  # zero runs its jobs back to back
    from_s: float = 0.0
    until_s: float = math.inf
    spins: bool = True  # while it waits for the GPU

    def start(self, scene: Scene) -> list[Job]:
        """Returns the list to which its jobs are added as they end."""
        done: list[Job] = []
        scene.scheduler.start(self._run(scene, done))
        return done

    def _run(self, scene: Scene, done: list[Job]) -> Program:
        simulator, due_s = scene.simulator, self.from_s
        work = self.job_ms / simulator.truth(_MODEL, simulator.spec.top)[0]
        while due_s < self.until_s:
            yield due_s
            if self.uses == "gpu":
                job = simulator.submit(_MODEL, work, spins=self.spins, lineage=_LINEAGES["gpu"])
            else:
                job = simulator.submit_cpu(self.job_ms, _LINEAGES["cpu"])
            yield Until(job)
            done.append(job)
            due_s = max(due_s + self.period_ms / 1000, job.end_s)
