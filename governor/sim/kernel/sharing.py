"""How running jobs share the GPU and the cores, and what the board then draws."""

from __future__ import annotations

from typing import NamedTuple, Optional, Sequence, Tuple

from governor.model.clocks import Clocks
from governor.sim.workload.truth import Model

# A job's model (None for CPU work), whether it is on the GPU, and whether its thread is running.
State = Tuple[Optional[Model], bool, bool]


class Shares(NamedTuple):
    speeds_per_s: tuple[float, ...]
    power_w: float
    memory_load: float
    busy_cores: int
    core_share: float  # that each running thread gets


def share(jobs: Sequence[State], clocks: Clocks, cores: int, gpu_powered: bool, slowdown: float, last: Model) -> Shares:
    """Jobs take equal turns on the GPU, and threads on the cores, in slices too short to matter.

    An inference draws its mean power throughout, and the same energy above idle however long it must wait its turn.
    """
    threads = sum(running for _, _, running in jobs)
    gpu_share, core_share = 1 / max(sum(on_gpu for _, on_gpu, _ in jobs), 1), cores / max(threads, cores)
    idles_w = [model.at(clocks).idle_power_w for model, _, _ in jobs if model]
    resting = last.at(clocks)
    power_w = max(idles_w, default=resting.idle_power_w if gpu_powered else resting.gated_power_w)
    speeds_per_s, memory_load = [], 0.0
    for model, on_gpu, running in jobs:
        if model:
            alone, pace = model.at(clocks), gpu_share if on_gpu else core_share
            speeds_per_s.append(1000 * pace / (slowdown * (alone.gpu_ms if on_gpu else alone.host_ms)))
            power_w += pace * (alone.power_w - alone.idle_power_w - alone.thread_w)
            power_w += running * core_share * alone.thread_w
            memory_load += on_gpu * gpu_share * alone.memory_load
        else:
            speeds_per_s.append(core_share * clocks.cpu_mhz / last.top.cpu_mhz)
            power_w += core_share * last.board.busy_core_w(clocks.cpu_mhz)
    return Shares(tuple(speeds_per_s), power_w, memory_load, min(threads, cores), core_share)
