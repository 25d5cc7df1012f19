"""One boot of one board: its devices, its running work, and the passing of time.

Nothing runs in the background. Whoever looks at the machine first advances it, from event to event, to the present.
"""

from __future__ import annotations

import contextlib
import math
import random
from dataclasses import dataclass

from governor.model.clocks import Clocks
from governor.sim.boards.spec import BoardSpec
from governor.sim.kernel.cpu import Cpu
from governor.sim.kernel.cpu_times import CpuTimes
from governor.sim.kernel.emc import BpmpEmc, OverrideEmc
from governor.sim.kernel.gpu import Devfreq, Gpu
from governor.sim.kernel.identity import add_identity, add_power_modes, add_text
from governor.sim.kernel.rate import GPU_DELAYS, Rate, to_hz
from governor.sim.kernel.sensors import Sensors
from governor.sim.kernel.stock_governors import Activity
from governor.sim.kernel.thermal import Thermal
from governor.sim.kernel.tree import Tree
from governor.sim.workload.truth import Model

# Far above the rounding error of a sum of times, and far below anything measured.
_INSTANT_S = 1e-8
_VIDEO_ENGINE_MHZ = (115.2, 358.4, 729.6)


@dataclass(eq=False)
class Work:
    """One thread's job: an inference, of which a typical one starts with 1 remaining, or else CPU work.

    CPU work has no model, and counts what remains in seconds at the top clock.
    """

    model: Model | None
    start_s: float
    remaining: float
    spins: bool = True  # the thread keeps its core while it waits for the GPU
    speed_per_s: float = 0.0
    end_s: float | None = None


class Machine:
    def __init__(self, spec: BoardSpec, now_s: float, model: Model, noise: float, rng: random.Random) -> None:
        self.spec = spec
        self.tree = tree = Tree()
        self.activity = activity = Activity(now_s)
        self.gpu = Gpu(tree, spec, activity)
        self.cpu = Cpu(tree, spec, activity)
        self._cpu_times = CpuTimes(tree, spec.cores, activity)
        self.emc = (BpmpEmc if spec.bpmp else OverrideEmc)(tree, spec, activity)
        self.sensors = Sensors(tree, spec, activity, noise, rng)
        self.thermal = Thermal(tree, spec)
        self.power_modes = list(spec.power_modes)
        self._finish_tree()
        self._apply_boot_writes()
        self._rates = [self.emc.rate, self.gpu.rate, *(policy.rate for policy in self.cpu.policies)]

        self.running: list[Work] = []
        self.last_model = model  # its idle power applies between inferences
        self.slowdown = 1.0
        self.energy_j = self.power_w = self._emc_cycles_per_s = 0.0
        self.clocks = spec.top
        self.finish_s = self._change_s = self.next_event_s = math.inf
        self.update()
        self.sensors.mean_w = self.power_w

    def _finish_tree(self) -> None:
        tree, spec = self.tree, self.spec
        add_identity(tree, spec)
        if spec.power_modes:
            add_power_modes(tree, spec, spec.power_modes, 0)
        for name in spec.other_devfreq:
            Devfreq(tree, name, Rate(_VIDEO_ENGINE_MHZ, GPU_DELAYS), spec.old_kernel, self.activity)
        for path, text in spec.overlay:
            if not path.startswith("/sys/") or tree.resolve(path) not in tree.files:
                add_text(tree, tree.resolve(path), text)
        for path in spec.hidden:
            tree.hide(path)

    def _apply_boot_writes(self) -> None:
        # They lie in the past, so that no read-back still lags behind them.
        now_s, self.activity.now_s = self.activity.now_s, self.activity.now_s - 1
        for path, text in self.spec.boot_writes:
            file = self.tree.files.get(self.tree.resolve(path))
            # A value that this fake refuses, such as an unknown governor, leaves the stock one.
            with contextlib.suppress(OSError):
                if file and file.write:
                    file.write(text)
        self.activity.now_s = now_s

    def advance(self, now_s: float) -> None:
        while self.next_event_s <= now_s + _INSTANT_S:
            self._run_until(self.next_event_s)
            self._handle_events(self.activity.now_s)
        self._run_until(now_s)

    def _run_until(self, end_s: float) -> None:
        activity = self.activity
        duration_s = end_s - activity.now_s
        if duration_s <= 0:
            return
        for work in self.running:
            work.remaining -= work.speed_per_s * duration_s
        self.energy_j += self.power_w * duration_s
        self.sensors.gather(activity.now_s, end_s, self.power_w)
        self.thermal.heat(duration_s, self.power_w)
        activity.gpu_busy_s += activity.gpu_load * duration_s
        activity.emc_cycles += self._emc_cycles_per_s * duration_s
        activity.now_s = end_s

    def _handle_events(self, now_s: float) -> None:
        changed = now_s >= self._change_s
        if now_s >= self.gpu.podgov.due_s:
            changed |= self.gpu.sample()
        if now_s >= self.emc.monitor.due_s:
            changed |= self.emc.sample()
        if not changed:
            # Most samples change nothing, and this short cut is what keeps the stock governors cheap.
            self.next_event_s = min(self._change_s, self.gpu.podgov.due_s, self.emc.monitor.due_s)
            return
        if now_s >= self.finish_s:
            first = min(self.running, key=lambda work: work.remaining / work.speed_per_s)
            first.end_s = now_s
            self.running.remove(first)
        if now_s >= self.thermal.due_s:
            self.thermal.poll()
            self.apply_thermal_caps()
        for rate in self._rates:
            if now_s >= rate.due_s:
                rate.settle(now_s)
        self.update()

    def apply_thermal_caps(self) -> None:
        emc_hz, gpu_hz, cpu_hz = map(to_hz, self.thermal.caps())
        self.emc.thermal_cap_hz = self.emc.rate.round_down(emc_hz)
        self.gpu.thermal_cap_hz = self.gpu.rate.round_down(gpu_hz)
        for policy in self.cpu.policies:
            policy.set_thermal_cap(policy.rate.round_down(cpu_hz))

    def update(self, written: bool = False) -> float:
        """Work out what follows from any change of state; returns how long that blocks a writer."""
        gpu, cpu, emc = self.gpu, self.cpu, self.emc
        self.activity.busy = any(work.model for work in self.running)
        if not self.activity.busy or not self.activity.gpu_load:
            # A first guess for the GPU's memory floor; the true load follows from the clocks.
            self.activity.gpu_load = float(self.activity.busy)
        blocked_s = gpu.update(written) + cpu.update(written)
        blocked_s += emc.update(max(gpu.emc_floor_hz(), cpu.emc_floor_hz), written)
        self.clocks = Clocks(emc.rate.hz / 1e6, gpu.rate.hz / 1e6, cpu.hz / 1e6)
        self._share()
        cpu.schedutil.follow(cpu.free)
        self.thermal.wake(self.activity.now_s, self.power_w)
        pending_s = min([rate.due_s for rate in self._rates])
        self._change_s = min(self.finish_s, pending_s, gpu.gate_s, cpu.schedutil.due_s, self.thermal.due_s)
        self.next_event_s = min(self._change_s, gpu.podgov.due_s, emc.monitor.due_s)
        return blocked_s

    def _share(self) -> None:
        """Inferences take equal turns on the GPU, and threads on the cores, in slices too short to matter."""
        activity, clocks, cores = self.activity, self.clocks, len(self.cpu.online)
        turns = sum(1 for work in self.running if work.model)
        demands = [
            work.model.at(clocks).host_load / turns if work.model and not work.spins else 1.0 for work in self.running
        ]
        busy_cores = min(sum(demands), cores)
        core_share = _fair_share(demands, cores)
        resting = self.last_model.at(clocks)
        idle_w = work_w = gpu_load = memory_load = 0.0
        self.finish_s = math.inf
        for work, demand in zip(self.running, demands):
            granted = min(core_share / demand, 1.0)
            if work.model:
                alone = work.model.at(clocks)
                # To a thread that has only part of a core, the core is that much slower.
                slowed = work.model.at(clocks._replace(cpu_mhz=granted * clocks.cpu_mhz)) if granted < 1 else alone
                work.speed_per_s = 1000 / (turns * slowed.latency_ms * self.slowdown)
                idle_w += alone.idle_power_w / turns
                work_w += (alone.power_w - alone.idle_power_w - alone.core_w) * slowed.gpu_load / alone.gpu_load / turns
                gpu_load += slowed.gpu_load / turns
                memory_load += slowed.memory_load / turns
            else:
                work.speed_per_s = granted * clocks.cpu_mhz / self.spec.cpu_mhz[-1]
            self.finish_s = min(self.finish_s, activity.now_s + work.remaining / work.speed_per_s)
        if not turns:
            idle_w = resting.idle_power_w if self.gpu.powered else resting.gated_power_w
        self.power_w = idle_w + max(work_w + busy_cores * resting.core_w, 0.0)
        activity.gpu_load, activity.cpu_load = gpu_load, max(demands, default=0.0)
        self._emc_cycles_per_s = memory_load * self.emc.rate.hz
        self._cpu_times.follow(busy_cores, self.cpu.online)


def _fair_share(demands: list[float], cores: float) -> float:
    """The most of a core that any thread gets, when those that need less leave the rest to the others."""
    for served, demand in enumerate(sorted(demands)):
        share = cores / (len(demands) - served)
        if demand > share:
            return share
        cores -= demand
    return 1.0
