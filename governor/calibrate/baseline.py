"""The other work that a sweep is measured beside. It may be any amount, as long as it stays the same."""

from __future__ import annotations

import random
from statistics import fmean
from typing import NamedTuple

from governor.calibrate.rig import GLANCE_S
from governor.calibrate.tape import Tape
from governor.model.background import Background
from governor.model.clocks import Clocks
from governor.model.profile import Profile

# Less than these is the chores of an idle system.
_NOTABLE_CORES = 0.25
_NOTABLE_GPU_PERCENT = 5.0
# The same chores fill more of a slower core, but one more spinning program must show at any rate.
_SLACK_CORES_AT_TOP = 0.5
_SLACK_CORES_AT_MOST = 0.9
_SLACK_SHARE = 0.25
# Single readings of the GPU's load are near 0 or 100, so the means of two long looks differ by about 8 by chance.
_GLANCES = 80
_FIRST_GLANCES = 10
_SLACK_GPU_PERCENT = 25.0


def notable(cpu_cores: float, gpu_percent: float) -> Background:
    return Background(
        cpu_cores=round(cpu_cores, 2) if cpu_cores >= _NOTABLE_CORES else 0.0,
        gpu_percent=round(min(gpu_percent, 100.0)) if gpu_percent >= _NOTABLE_GPU_PERCENT else 0.0,
    )


def resting_gpu_percent(tape: Tape, latency_s: float, expect_none: bool) -> float:
    """The GPU's load while the workload rests; 0 where the board does not show it."""

    # Uneven waits, or every glance could fall in the same gap between another program's frames.
    waits = random.Random(0)

    def glance() -> float:
        tape.record(waits.uniform(GLANCE_S / 4, GLANCE_S))
        return 100 * (tape.latest.gpu_load or 0.0)

    if expect_none and not any(glance() for _ in range(_FIRST_GLANCES)):
        return 0.0
    # A program that was stopped may have left an inference on the GPU.
    tape.record(latency_s)
    return fmean([glance() for _ in range(_GLANCES)])


class Baseline(NamedTuple):
    """The background at the first point."""

    clocks: Clocks
    background: Background

    def cpu_change(self, now: Background, clocks: Clocks) -> str | None:
        """Programs that spin take the same cores at any clocks, and those with fixed work more as the clocks fall."""
        then_cores = self.background.cpu_cores
        emc, _, cpu = (then / rate if then and rate else 1.0 for then, rate in zip(self.clocks, clocks))
        slack = max(_SLACK_CORES_AT_TOP, _SLACK_SHARE * then_cores)
        least = then_cores * min(emc, cpu, 1.0) - slack
        most = then_cores * max(emc, cpu, 1.0) + max(slack, min(_SLACK_CORES_AT_TOP * cpu, _SLACK_CORES_AT_MOST))
        if least <= now.cpu_cores <= most:
            return None
        return f"other programs kept {now.cpu_cores:.1f} cores busy, against {then_cores:.1f} at the first point"

    def gpu_change(self, now: Background) -> str | None:
        """Both are taken at the top clocks."""
        then_percent = self.background.gpu_percent
        if abs(now.gpu_percent - then_percent) <= _SLACK_GPU_PERCENT:
            return None
        return (
            f"other programs kept the GPU {now.gpu_percent:.0f}% busy, against {then_percent:.0f}% at the first point"
        )


def with_background(profile: Profile, baseline: Baseline | None) -> Profile:
    if baseline is None or baseline.background == Background():
        return profile
    return profile.model_copy(update={"setup": profile.setup.model_copy(update={"background": baseline.background})})
