"""What a workload really does at given clocks. Nothing outside the simulator may plan from this."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

from governor.model.clocks import Clocks
from governor.sim.boards.spec import BoardSpec
from governor.sim.workload.assumptions import DEFAULT, Assumptions
from governor.sim.workload.board_power import board_power

# a, b, c and d of Han, Nan, Zhou and Niu for the TX1. A copy, so that a slip in a shipped profile shows.
PUBLISHED = {"resnet152": (0.039, 1.552, 0.211, 0.358), "vgg19": (0.110, 1.296, 0.099, 0.629)}
_KAPPA_MEM, _KAPPA_COM, _SIGMA_W = 0.152, 1.115, 2.097

# Assumed: on a board that idles higher than a TX1, σ is raised until every step draws this much more than at rest.
_LEAST_WORK_W = 0.4


class Behaviour(NamedTuple):
    latency_ms: float
    power_w: float
    idle_power_w: float
    gated_power_w: float  # idle, once the GPU's rail is off
    thread_w: float  # the part of `power_w` that its thread draws
    host_ms: float  # the latency is this on a core,
    gpu_ms: float  # and then this on the GPU,
    memory_load: float  # for this share of which the memory is busy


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


def _published_power_w(clocks: Clocks) -> float:
    return _KAPPA_MEM * (clocks.emc_mhz / 1000) ** 3 + _KAPPA_COM * (clocks.gpu_mhz / 1000) ** 3 + _SIGMA_W


class Model:
    """Known figures, extended by the effects of the CPU clock: an inference is CPU work and then GPU work."""

    def __init__(self, spec: BoardSpec, assumptions: Assumptions, fastest_ms: float, host_kilocycles: float) -> None:
        self.top = spec.top
        self.board = board_power(spec.name, spec.top.cpu_mhz, assumptions)
        self.fastest_gpu_ms = max(fastest_ms - host_kilocycles / spec.top.cpu_mhz, 0.0)
        self._host_kilocycles = host_kilocycles
        self._waiting_core_share = assumptions.waiting_core_share
        self._behaviours: dict[Clocks, Behaviour] = {}
        usual = board_power(spec.name, spec.top.cpu_mhz, DEFAULT)
        steps = (Clocks(emc, gpu, spec.top.cpu_mhz) for emc in spec.emc_mhz for gpu in spec.gpu_mhz)
        self._lift_w = max(0.0, *(usual.idle_w(step) + _LEAST_WORK_W - _published_power_w(step) for step in steps))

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

    def _formula_power_w(self, clocks: Clocks) -> float:
        return _published_power_w(clocks) + self._lift_w

    def _extend(self, clocks: Clocks) -> Behaviour:
        known, board = self.known(clocks), self.board
        # Neither part may vanish, as each is run at a speed.
        host_share = min(max(self._host_kilocycles / known.cpu_mhz / known.latency_ms, 1e-6), 1 - 1e-6)
        known_host_ms = host_share * known.latency_ms
        gpu_ms, host_ms = known.latency_ms - known_host_ms, known_host_ms * known.cpu_mhz / clocks.cpu_mhz
        latency_ms = gpu_ms + host_ms
        pace = known.latency_ms / latency_ms

        scale = known.idle_power_w / board.idle_w(clocks._replace(cpu_mhz=known.cpu_mhz))
        idle_w, gated_w = (scale * board.idle_w(clocks, powered) for powered in (True, False))
        above_idle_w = known.power_w - known.idle_power_w
        known_thread_w = min(self._waiting_core_share * board.busy_core_w(known.cpu_mhz), above_idle_w)
        thread_w = known_thread_w * board.busy_core_w(clocks.cpu_mhz) / board.busy_core_w(known.cpu_mhz)
        power_w = idle_w + (above_idle_w - known_thread_w) * pace + thread_w
        memory_load = min(known.memory_share / (1 - host_share), 1.0)
        return Behaviour(latency_ms, power_w, idle_w, gated_w, thread_w, host_ms, gpu_ms, memory_load)


class PublishedModel(Model):
    def __init__(self, name: str, spec: BoardSpec, assumptions: Assumptions) -> None:
        self._parameters = PUBLISHED[name]
        fastest_ms = sum(self._terms_ms(spec.top))
        super().__init__(spec, assumptions, fastest_ms, assumptions.host_share * fastest_ms * spec.top.cpu_mhz)

    def _terms_ms(self, clocks: Clocks) -> tuple[float, float]:
        a, b, c, d = self._parameters
        return 1000 * a * (clocks.emc_mhz / 1000) ** -b, 1000 * c * (clocks.gpu_mhz / 1000) ** -d

    def known(self, clocks: Clocks) -> Known:
        memory_ms, compute_ms = self._terms_ms(clocks)
        latency_ms, cpu_mhz = memory_ms + compute_ms, self.top.cpu_mhz
        idle_w = self.board.idle_w(clocks._replace(cpu_mhz=cpu_mhz))
        return Known(latency_ms, self._formula_power_w(clocks), idle_w, memory_ms / latency_ms, cpu_mhz)
