"""A model that a simulated board runs itself."""

from __future__ import annotations

import math
from typing import Callable

from governor.calibrate.rig import Inference
from governor.calibrate.workloads.base import Stretch, Workload, span_s

_MAX_BATCH = 1000


class SimulatedWorkload(Workload):
    runtime = "simulated"
    is_child = False

    def __init__(self, simulate: Callable[[int, float | None], list[Inference]]) -> None:
        """`simulate(count, period_ms)` runs one batch."""
        self._simulate = simulate

    def stretches(self, count: int, duration_s: float = 0.0, period_ms: float | None = None) -> list[Stretch]:
        done: Stretch = []
        missing = count
        while missing > 0:
            done += self._simulate(min(missing, _MAX_BATCH), period_ms)
            missing = max(count, math.ceil(len(done) * duration_s / span_s(done))) - len(done)
        return [done]
