"""Which step to measure next."""

from __future__ import annotations

from typing import Callable, Sequence

from governor.model.clocks import Clocks, Steps
from governor.model.profile import Compute, Point


def expected_points(steps: Steps) -> int:
    return len(_design(steps))


def next_clocks(
    points: Sequence[Point], steps: Steps, compute: Compute = "gpu", allowed: Callable[[Clocks], bool] | None = None
) -> Clocks | None:
    measured = {point.clocks for point in points}
    return next((c for c in _design(steps) if c not in measured and (allowed is None or allowed(c))), None)


def _design(steps: Steps) -> list[Clocks]:
    gpu, cpu = ((rates[-1], rates[len(rates) // 3], rates[0]) for rates in steps.axes[1:])
    design = [Clocks(emc, rate, cpu[0]) for emc in reversed(steps.emc_mhz) for rate in gpu]
    return list(dict.fromkeys(design + [steps.top._replace(cpu_mhz=rate) for rate in cpu]))
