"""What a workload really does at given clocks. Nothing outside the simulator may plan from this."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from governor.model.clocks import Clocks

# a, b, c and d of Han, Nan, Zhou and Niu for the TX1. A copy, so that a slip in a shipped profile shows.
PUBLISHED = {"resnet152": (0.039, 1.552, 0.211, 0.358), "vgg19": (0.110, 1.296, 0.099, 0.629)}
_KAPPA_MEM, _KAPPA_COM, _SIGMA_W = 0.152, 1.115, 2.097

# Everything below is assumed; docs/simulator.md gives the reasons. The watts are at each clock's top rate.
_SERIAL_SHARE = 0.02
_LAUNCH_SHARE = 0.05
_BASE_W = 1.25
_EMC_IDLE_W = 0.45
_GPU_IDLE_W = 0.30
_CPU_IDLE_W = 0.15
_CPU_BUSY_W = 0.45


class Behaviour(NamedTuple):
    latency_ms: float
    power_w: float
    idle_power_w: float
    gated_power_w: float  # idle, once the GPU's rail is off
    gpu_load: float
    memory_load: float
    core_w: float  # what one busy core adds; `power_w` includes one
    host_load: float  # the share of a core that launching needs, if the thread sleeps while it waits


class Known(NamedTuple):
    """The part of the truth that rests on a publication or on measurements."""

    latency_ms: float
    power_w: float
    idle_power_w: float
    memory_share: float  # of the latency
    cpu_mhz: float  # the CPU rate at which these hold


def or_top(clocks: Clocks, top: Clocks) -> Clocks:
    """A clock that was not recorded is taken to have run at its top rate."""
    return Clocks(*(rate or top_rate for rate, top_rate in zip(clocks, top)))


def _voltage_squared(share: float) -> float:
    """Relative to the top rate's. The voltage stays at its floor up to 30% of the top rate."""
    return (0.72 + 0.28 * max(share - 0.3, 0.0) / 0.7) ** 2


def published_power_w(clocks: Clocks) -> float:
    return _KAPPA_MEM * (clocks.emc_mhz / 1000) ** 3 + _KAPPA_COM * (clocks.gpu_mhz / 1000) ** 3 + _SIGMA_W


def assumed_idle_w(clocks: Clocks, top: Clocks, gpu_powered: bool = True) -> float:
    emc, gpu, cpu = (rate / top_rate for rate, top_rate in zip(clocks, top))
    gpu_w = _GPU_IDLE_W * _voltage_squared(gpu) * (1 + gpu) / 2 if gpu_powered else 0.0
    return _BASE_W + _EMC_IDLE_W * emc * _voltage_squared(emc) + gpu_w + _CPU_IDLE_W * _voltage_squared(cpu)


def _starved_ms(launch_ms: float, gpu_ms: float) -> float:
    """The GPU's wait for launches: a layer lasts as long as the slower of the two, and layer times are exponential."""
    return launch_ms + gpu_ms * math.expm1(-launch_ms / gpu_ms)


class Model:
    """Known figures, extended by the assumed effects of the CPU clock."""

    def __init__(self, top: Clocks, fastest_ms: float) -> None:
        self.fastest_ms = fastest_ms
        self._top = top
        self._behaviours: dict[Clocks, Behaviour] = {}

    def known(self, clocks: Clocks) -> Known:
        raise NotImplementedError

    def spread(self, clocks: Clocks) -> deque[float]:
        """Measured latencies against the typical one, the next to replay first; empty if there are none."""
        return deque()

    def at(self, clocks: Clocks) -> Behaviour:
        behaviour = self._behaviours.get(clocks)
        if behaviour is None:
            behaviour = self._behaviours[clocks] = self._extend(clocks)
        return behaviour

    def _extend(self, clocks: Clocks) -> Behaviour:
        known, top = self.known(clocks), self._top
        stretch = known.cpu_mhz / clocks.cpu_mhz
        launch_ms = _LAUNCH_SHARE * self.fastest_ms
        starved_ms = _starved_ms(launch_ms * stretch, known.latency_ms) - _starved_ms(launch_ms, known.latency_ms)
        latency_ms = known.latency_ms + _SERIAL_SHARE * self.fastest_ms * (stretch - 1) + starved_ms
        load = min(known.latency_ms / latency_ms, 1.0)

        assumed_w = assumed_idle_w(clocks, top)
        idle_w = known.idle_power_w * assumed_w / assumed_idle_w(clocks._replace(cpu_mhz=known.cpu_mhz), top)
        work_w = known.power_w - known.idle_power_w - self._busy_core_w(known.cpu_mhz)
        power_w = max(idle_w + work_w * load + self._busy_core_w(clocks.cpu_mhz), idle_w)
        gated_w = idle_w * assumed_idle_w(clocks, top, gpu_powered=False) / assumed_w
        host_load = min((_SERIAL_SHARE + _LAUNCH_SHARE) * self.fastest_ms * stretch / latency_ms, 1.0)
        core_w = self._busy_core_w(clocks.cpu_mhz)
        return Behaviour(latency_ms, power_w, idle_w, gated_w, load, known.memory_share * load, core_w, host_load)

    def _busy_core_w(self, cpu_mhz: float) -> float:
        share = cpu_mhz / self._top.cpu_mhz
        return _CPU_BUSY_W * share * _voltage_squared(share)


class PublishedModel(Model):
    def __init__(self, name: str, top: Clocks) -> None:
        self._parameters = PUBLISHED[name]
        super().__init__(top, sum(self._terms_ms(top)))

    def _terms_ms(self, clocks: Clocks) -> tuple[float, float]:
        a, b, c, d = self._parameters
        return 1000 * a * (clocks.emc_mhz / 1000) ** -b, 1000 * c * (clocks.gpu_mhz / 1000) ** -d

    def known(self, clocks: Clocks) -> Known:
        memory_ms, compute_ms = self._terms_ms(clocks)
        latency_ms, cpu_mhz = memory_ms + compute_ms, self._top.cpu_mhz
        idle_w = assumed_idle_w(clocks._replace(cpu_mhz=cpu_mhz), self._top)
        return Known(latency_ms, published_power_w(clocks), idle_w, memory_ms / latency_ms, cpu_mhz)
