"""A simulated Jetson: its kernel files, and a workload that answers to the clocks in effect."""

from __future__ import annotations

import math
import random
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING, Iterable, Sequence

from governor.base.errors import InputError
from governor.base.near_miss import did_you_mean
from governor.base.timebase import Timebase
from governor.model.clocks import Clocks
from governor.model.percentile import nearest_rank
from governor.sim.boards.from_capture import describe_capture
from governor.sim.boards.spec import BoardSpec
from governor.sim.boards.variants import describe_board, with_quirks
from governor.sim.events import Events
from governor.sim.kernel.calls import Kernel
from governor.sim.kernel.machine import Machine, Work
from governor.sim.virtual_time import ManualTime
from governor.sim.workload.assumptions import DEFAULT, Assumptions
from governor.sim.workload.measured import MeasuredModel
from governor.sim.workload.truth import PUBLISHED, Model, PublishedModel, or_top

if TYPE_CHECKING:
    from governor.model.profile import Point

# A waiter cannot be woken, so this is how late it may return when another thread speeds its job up.
_SHORTEST_NAP_S = 0.010

# The least and the most that one job may be.
WORK_RANGE = (0.001, 1000.0)
CPU_MS_RANGE = (0.001, 600_000.0)


class Job:
    """Submitted work. Its times are exact, however late they are looked at."""

    def __init__(self, kernel: Kernel, work: Work) -> None:
        self._kernel = kernel
        self.work = work

    @property
    def done(self) -> bool:
        if self.work.end_s is None:
            with self._kernel:
                pass
        return self.work.end_s is not None

    @property
    def end_s(self) -> float:
        if not self.done or self.work.end_s is None:
            raise RuntimeError("the job is still running")
        return self.work.end_s

    @property
    def latency_ms(self) -> float:
        return 1000 * (self.end_s - self.work.start_s)


class Simulator:
    """Safe to use from several threads. `noise` is the relative spread of each latency and each sensor value."""

    def __init__(
        self,
        board: str | BoardSpec = "tx1",
        time: Timebase | None = None,
        *,
        seed: int = 0,
        noise: float = 0.02,
        release: str | None = None,
        quirks: Iterable[str] = (),
        assumptions: Assumptions = DEFAULT,
    ) -> None:
        self.spec = with_quirks(board if isinstance(board, BoardSpec) else describe_board(board, release), quirks)
        self.time = time or ManualTime()
        self._noise, self._assumptions = noise, assumptions
        # Two streams, so that how often power is read cannot change the latencies.
        self._latency_rng, self._sensor_rng = random.Random(f"latency {seed}"), random.Random(f"sensor {seed}")
        self._models: dict[str, Model] = {name: PublishedModel(name, self.spec, assumptions) for name in PUBLISHED}
        self.files = Kernel(self._boot(self._models["resnet152"]), self.time)
        self.faults = self.files.faults
        self.events = Events(self.files)

    @classmethod
    def from_capture(
        cls, path: Path, time: Timebase | None = None, *, seed: int = 0, noise: float = 0.02, quirks: Iterable[str] = ()
    ) -> Simulator:
        """The board in a file from `governor doctor --capture`, with its rates, rails and settings."""
        return cls(describe_capture(path), time, seed=seed, noise=noise, quirks=quirks)

    def _boot(self, model: Model) -> Machine:
        return Machine(self.spec, self.time.now_s(), model, self._noise, self._sensor_rng, self._assumptions)

    def reboot(self) -> None:
        """A new boot id and stock settings; every event is undone, and running jobs end now."""
        with self.files as machine:
            for work in machine.running:
                work.end_s = machine.activity.now_s
            self.files.machine = self._boot(machine.last_model)
            self.files.machine.energy_j = machine.energy_j

    @property
    def models(self) -> list[str]:
        return sorted(self._models)

    def add_sweep(self, model: str, points: Sequence[Point]) -> None:
        measured = MeasuredModel(points, self.spec, self._assumptions)
        with self.files as machine:
            self._models[model] = machine.last_model = measured
            machine.update()

    @property
    def slowdown(self) -> float:
        return self.files.machine.slowdown

    @slowdown.setter
    def slowdown(self, factor: float) -> None:
        _check_range("slowdown", factor, 0.001, 1000)
        with self.files as machine:
            machine.slowdown = factor
            machine.update()

    def infer(self, model: str, work: float = 1.0, *, spins: bool = True, lineage: Sequence[int] = ()) -> float:
        """Run one inference, and return its latency in ms."""
        return self._finish(self.submit(model, work, spins=spins, lineage=lineage))

    def run_cpu(self, ms: float, lineage: Sequence[int] = ()) -> float:
        """Run CPU work, and return the ms that it took."""
        return self._finish(self.submit_cpu(ms, lineage))

    def submit(self, model: str, work: float = 1.0, *, spins: bool = True, lineage: Sequence[int] = ()) -> Job:
        """Start an inference of `work` times the usual size. Unless it `spins`, its thread sleeps while it waits.

        `lineage` is the process that it is charged to, followed by that one's ancestors.
        """
        truth = self._model(model)
        _check_range("work", work, *WORK_RANGE)
        with self.files as machine:
            spread = truth.spread(machine.clocks)
            amount = spread[0] if spread else self._latency_rng.lognormvariate(0, self._noise)
            spread.rotate(-1)
            return self._start(machine, Work(truth, machine.activity.now_s, work * amount, spins), lineage)

    def submit_cpu(self, ms: float, lineage: Sequence[int] = ()) -> Job:
        """Start work that keeps one core busy for `ms` at the top CPU clock. Noise and slowdown leave it alone."""
        _check_range("ms", ms, *CPU_MS_RANGE)
        with self.files as machine:
            return self._start(machine, Work(None, machine.activity.now_s, ms / 1000), lineage)

    def _start(self, machine: Machine, work: Work, lineage: Sequence[int]) -> Job:
        if lineage:
            work.pid = lineage[0]
            machine.processes.enter(lineage)
        machine.start(work)
        return Job(self.files, work)

    def _finish(self, job: Job) -> float:
        self.wait(job)
        return job.latency_ms

    def wait(self, *jobs: Job, until_s: float = math.inf) -> None:
        """Sleep until one of the jobs has ended, or until `until_s`."""
        while True:
            with self.files as machine:
                now_s = self.time.now_s()
                if now_s >= until_s or any(job.work.end_s is not None for job in jobs):
                    return
                wake_s = min(until_s, _next_look_s(machine))
            # Time moves on even when the wait is too short for a float to hold.
            self.time.sleep(max(wake_s - now_s, math.ldexp(now_s, -52)))

    def settings(self) -> dict[str, str]:
        """Every writable setting as stored, which is not always what a read shows."""
        with self.files as machine:
            return {path: str(file.stored()) for path, file in machine.tree.files.items() if file.stored}

    def kernel_warnings(self) -> list[str]:
        with self.files as machine:
            return list(machine.emc.kernel_warnings)

    def energy_mj(self) -> float:
        with self.files as machine:
            return 1000 * machine.energy_j

    def true_clocks(self) -> Clocks:
        with self.files as machine:
            return machine.clocks

    def truth(self, model: str, clocks: Clocks) -> tuple[float, float, float]:
        """Typical latency (ms), busy power and idle power (W), with no slowdown and the GPU's rail on."""
        return self._model(model).at(or_top(clocks, self.spec.top))[:3]

    def true_latency_ms(self, model: str, clocks: Clocks, percentile: float) -> float:
        """The latency that this share of lone inferences keeps, with the noise or replayed spread and the slowdown."""
        truth, clocks = self._model(model), or_top(clocks, self.spec.top)
        spread = truth.spread(clocks)
        if spread:
            factor = nearest_rank(spread, percentile)
        else:
            factor = math.exp(self._noise * NormalDist().inv_cdf(percentile / 100))
        return truth.at(clocks).latency_ms * factor * self.slowdown

    def _model(self, name: str) -> Model:
        if name not in self._models:
            raise InputError(
                f"The simulator has no model {name!a}.",
                f"{did_you_mean(name, self.models)}Choose from {', '.join(self.models)}.",
            )
        return self._models[name]


def _check_range(name: str, value: float, lowest: float, highest: float) -> None:
    if not lowest <= value <= highest:
        raise ValueError(f"{name} must be from {lowest:g} to {highest:g}")


def _least_left_s(work: Work, slowdown: float) -> float:
    if not work.model:
        return work.remaining
    return (work.remaining if work.on_gpu else work.size) * work.model.fastest_gpu_ms * slowdown / 1000


def _next_look_s(machine: Machine) -> float:
    """The first end of a job's part at the present clocks, or sooner if faster clocks could end one sooner."""
    if not machine.running:
        return math.inf
    now_s = machine.activity.now_s
    soonest_s = min([_least_left_s(work, machine.slowdown) for work in machine.running])
    return min(machine.finish_s, max(now_s + soonest_s, min(machine.next_event_s, now_s + _SHORTEST_NAP_S)))
