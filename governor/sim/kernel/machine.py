"""One boot of one board: its devices, its running work, and the passing of time.

Nothing runs in the background. Whoever looks at the machine first advances it, from event to event, to the present.
"""

from __future__ import annotations

import contextlib
import functools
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
from governor.sim.kernel.processes import Processes
from governor.sim.kernel.rate import GPU_DELAYS, Rate, to_hz
from governor.sim.kernel.sensors import Sensors
from governor.sim.kernel.sharing import share
from governor.sim.kernel.stock_governors import Activity
from governor.sim.kernel.thermal import Thermal
from governor.sim.kernel.tree import Tree
from governor.sim.workload.assumptions import Assumptions
from governor.sim.workload.truth import Model

# Far above the rounding error of a sum of times, and far below anything measured.
_INSTANT_S = 1e-8
_SHARES_KEPT = 4096
_VIDEO_ENGINE_MHZ = (115.2, 358.4, 729.6)


@dataclass(eq=False)
class Work:
    """One thread's job. An inference gets through its `size` twice, on a core and then on the GPU; 1 is typical.

    CPU work has no model, and its size is in seconds at the top clock.
    """

    model: Model | None
    start_s: float
    size: float
    spins: bool = True  # the thread keeps its core while it waits for the GPU
    pid: int = 0  # of its process, if that is to be seen in /proc
    on_gpu: bool = False
    remaining: float = 0.0
    speed_per_s: float = 0.0
    end_s: float | None = None


class Machine:
    def __init__(
        self, spec: BoardSpec, now_s: float, model: Model, noise: float, rng: random.Random, assumptions: Assumptions
    ) -> None:
        self.spec = spec
        self.tree = tree = Tree()
        self.activity = activity = Activity(now_s)
        self.gpu = Gpu(tree, spec, activity, to_hz(assumptions.gpu_low_voltage_mhz))
        self.cpu = Cpu(tree, spec, activity, assumptions.idle_wakeup_ms / 1000)
        self._cpu_times = CpuTimes(tree, spec.cores, activity)
        self.processes = Processes(tree, gpu_uses_nvmap=not spec.pci_gpu)
        self._core_share = 1.0
        self.emc = (BpmpEmc if spec.bpmp else OverrideEmc)(tree, spec, activity)
        self.sensors = Sensors(tree, spec, activity, noise, rng)
        self.thermal = Thermal(tree, spec)
        self.power_modes = list(spec.power_modes)
        self._finish_tree()
        self._apply_boot_writes()
        self._rates = [self.emc.rate, self.gpu.rate, *(policy.rate for policy in self.cpu.policies)]
        for rate in self._rates:
            rate.scale_delays(assumptions.switch_time_scale)

        self.running: list[Work] = []
        self.last_model = model  # its idle power applies between inferences
        self.slowdown = 1.0
        self._stock_emc_hz = to_hz(model.board.stock_emc_mhz)
        self._shares = functools.lru_cache(_SHARES_KEPT)(share)
        self._drawn_s = now_s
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

    def start(self, work: Work) -> None:
        work.remaining = work.size
        self.running.append(work)
        if work.model:
            self.last_model = work.model
            self.processes.use_gpu(work.pid)
        self._follow(gpu=work.model is not None, cpu=False)

    def advance(self, now_s: float) -> None:
        while self.next_event_s <= now_s + _INSTANT_S:
            self._count_until(self.next_event_s)
            self._handle_events(self.activity.now_s)
        self._count_until(now_s)
        self._draw()

    def _count_until(self, end_s: float) -> None:
        """Move the time, and the counters that the stock governors read."""
        activity = self.activity
        duration_s = end_s - activity.now_s
        if duration_s > 0:
            activity.gpu_busy_s += activity.gpu_load * duration_s
            activity.emc_cycles += self._emc_cycles_per_s * duration_s
            activity.now_s = end_s

    def _draw(self) -> None:
        """Bring work, energy and heat up to the present, which can wait until something changes or somebody looks."""
        now_s = self.activity.now_s
        duration_s = now_s - self._drawn_s
        if duration_s > 0:
            for work in self.running:
                work.remaining -= work.speed_per_s * duration_s
                if work.pid and (work.spins or not work.on_gpu):
                    self.processes.charge(work.pid, self._core_share * duration_s)
            self.energy_j += self.power_w * duration_s
            self.sensors.gather(self._drawn_s, now_s, self.power_w)
            self.thermal.heat(duration_s, self.power_w)
            self._drawn_s = now_s

    def _handle_events(self, now_s: float) -> None:
        podgov, schedutil, monitor = self.gpu.podgov, self.cpu.schedutil, self.emc.monitor
        gpu = now_s >= podgov.due_s and self.gpu.sample()
        cpu = now_s >= schedutil.due_s and self.cpu.sample()
        emc = now_s >= monitor.due_s and self.emc.sample()
        if now_s >= self._change_s:
            self._handle_change(now_s, gpu, cpu)
        elif gpu or cpu or emc:
            self._draw()
            self._follow(gpu, cpu)
        else:
            # Most samples change nothing, and this short cut is what keeps the stock governors cheap.
            self.next_event_s = min(self._change_s, podgov.due_s, schedutil.due_s, monitor.due_s)

    def _handle_change(self, now_s: float, gpu: bool, cpu: bool) -> None:
        self._draw()
        if now_s >= self.finish_s:
            first = min(self.running, key=lambda work: work.remaining / work.speed_per_s)
            if first.model and not first.on_gpu:
                first.on_gpu, first.remaining = True, first.size
            else:
                first.end_s = now_s
                self.running.remove(first)
            self._follow(gpu or first.model is not None, cpu)
            return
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
        self.cpu.review()
        return self._follow(True, True, written)

    def _follow(self, gpu: bool, cpu: bool, written: bool = False) -> float:
        """As update(), when it is known whether the GPU's state or the CPU's step can have changed."""
        activity, emc, blocked_s = self.activity, self.emc, 0.0
        if gpu:
            activity.busy = any(work.model for work in self.running)
            activity.gpu_load = float(any(work.on_gpu for work in self.running))
            blocked_s += self.gpu.update(written)
        if cpu:
            blocked_s += self.cpu.update(written)
        blocked_s += emc.update(max(self.gpu.emc_floor_hz(), self.cpu.emc_floor_hz, self._stock_emc_hz), written)
        self.clocks = Clocks(emc.rate.hz / 1e6, self.gpu.rate.hz / 1e6, self.cpu.hz / 1e6)
        self._share()
        self.thermal.wake(activity.now_s, self.power_w)
        self._change_s = min(self.finish_s, self.gpu.gate_s, self.thermal.due_s, *[rate.due_s for rate in self._rates])
        self.next_event_s = min(self._change_s, self.gpu.podgov.due_s, self.cpu.schedutil.due_s, emc.monitor.due_s)
        return blocked_s

    def _share(self) -> None:
        activity, cpu = self.activity, self.cpu
        jobs = tuple([(work.model, work.on_gpu, work.spins or not work.on_gpu) for work in self.running])
        shares = self._shares(jobs, self.clocks, len(cpu.online), self.gpu.powered, self.slowdown, self.last_model)
        self.finish_s = math.inf
        for work, speed_per_s in zip(self.running, shares.speeds_per_s):
            work.speed_per_s = speed_per_s
            self.finish_s = min(self.finish_s, activity.now_s + work.remaining / speed_per_s)
        self.power_w, self._core_share = shares.power_w, shares.core_share
        self._emc_cycles_per_s = shares.memory_load * self.emc.rate.hz
        cpu.schedutil.follow(shares.busy_cores > 0, cpu.speed)
        self._cpu_times.follow(shares.busy_cores, cpu.online)
