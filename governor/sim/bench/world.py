"""A simulated board and model to benchmark on. Only the oracle reads the simulator's truth."""

from __future__ import annotations

import contextlib
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Iterator, Sequence

from governor.base.timebase import Timebase
from governor.board.board import Board
from governor.calibrate.measure import Measurer
from governor.calibrate.recorder import Recorder
from governor.calibrate.rig import Inference
from governor.calibrate.sweep import Sweep, describe_setup
from governor.calibrate.tape import Tape
from governor.calibrate.workloads.simulated import SimulatedWorkload
from governor.model.clocks import SAME_RATE_MHZ, Clocks
from governor.model.plan import Goal
from governor.model.profile import Point, Profile
from governor.sim.boards.spec import BoardSpec
from governor.sim.boards.variants import describe_board
from governor.sim.simulator import Simulator
from governor.sim.workload.assumptions import DEFAULT, Assumptions
from governor.sim.workload.measured import MeasuredModel
from governor.sim.workload.truth import Model, PublishedModel, or_top
from governor.store.config import Config


class World:
    """A board and a model. With a sweep, the model replays it, and the board has no rate outside its range."""

    def __init__(
        self,
        board: str,
        model: str,
        sweep: Sequence[Point] = (),
        seed: int = 0,
        assumptions: Assumptions = DEFAULT,
        config: Config | None = None,
    ) -> None:
        self.board = board
        self.model = model
        self.sweep = sweep
        self.seed = seed
        self.assumptions = assumptions
        self._config = config or Config()
        self.spec = spec = _covered(describe_board(board), sweep)
        self.has_power = not sweep or any(point.power_w for point in sweep)
        with self.boot() as (simulator, fresh):
            simulator.truth(model, simulator.spec.top)  # refuses a model that it does not have
            self.steps = self.board_steps = fresh.steps()
        self._truth: Model = (
            MeasuredModel(sweep, spec, assumptions) if sweep else PublishedModel(model, spec, assumptions)
        )
        self._true_latency_ms = simulator.true_latency_ms
        self._gate_ms = simulator.files.machine.gpu.railgate_delay_ms

    @contextlib.contextmanager
    def boot(
        self, purpose: int = 0, time: Timebase | None = None, config: Config | None = None
    ) -> Iterator[tuple[Simulator, Board]]:
        """A fresh board. Boots for one purpose get the same noise, so that rows differ only in their clocks."""
        simulator = Simulator(self.spec, time, seed=2 * self.seed + purpose, assumptions=self.assumptions)
        if self.sweep:
            simulator.add_sweep(self.model, self.sweep)
        with tempfile.TemporaryDirectory() as state_dir:
            # The simulated sensor is the only one here.
            settings = {**(config or self._config).for_board(), "power_source": "auto"}
            yield simulator, Board(simulator.files, simulator.time, Path(state_dir), **settings)

    def calibrate(self, scale: float = 1.0) -> Profile:
        """What `governor calibrate` would store, for a model with `scale` times the work of this one."""
        with self.boot(purpose=1) as (simulator, board):

            def infer(count: int, period_ms: float | None) -> list[Inference]:
                latencies_ms = (simulator.infer(self.model, scale) for _ in range(count))
                return [Inference(simulator.time.now_s(), latency_ms) for latency_ms in latencies_ms]

            tape = Tape(Recorder(board, simulator.time))
            setup = describe_setup(tape.rig.info, self.model, SimulatedWorkload.runtime, "gpu")
            sweep = Sweep(tape, Measurer(tape, SimulatedWorkload(infer), lambda warning: None), setup)
            return sweep.fit([measurement.point for measurement in sweep.run()])

    def true_latency_ms(self, clocks: Clocks, percentile: float) -> float:
        return self._true_latency_ms(self.model, clocks, percentile)

    def power_w(self, clocks: Clocks) -> float:
        return self._truth.at(or_top(clocks, self.spec.top)).power_w

    def idle_power_w(self, clocks: Clocks) -> float:
        return self._truth.at(or_top(clocks, self.spec.top)).idle_power_w

    def oracle(self, goal: Goal) -> Clocks:
        """The fixed step of least true energy that truly keeps the deadline at the percentile, or else the fastest."""
        latencies_ms = {clocks: self.true_latency_ms(clocks, goal.percentile) for clocks in self.steps}
        keepers = [clocks for clocks, latency_ms in latencies_ms.items() if latency_ms <= goal.budget_ms]
        fastest = min(latencies_ms, key=latencies_ms.__getitem__)
        return min(keepers, key=lambda clocks: self._energy_mj(clocks, goal.period_ms), default=fastest)

    def _energy_mj(self, clocks: Clocks, period_ms: float | None) -> float:
        true = self._truth.at(or_top(clocks, self.spec.top))
        idle_ms = max((period_ms or 0.0) - true.latency_ms, 0.0)
        gated_ms = max(idle_ms - self._gate_ms, 0.0)
        idle_mj = true.idle_power_w * (idle_ms - gated_ms) + true.gated_power_w * gated_ms
        return true.power_w * true.latency_ms + idle_mj


def _covered(spec: BoardSpec, sweep: Sequence[Point]) -> BoardSpec:
    """The board with only its rates within the sweep's range, or the sweep's own where it has none.

    So the stock governors are held to what was measured, as every other policy is.
    """
    if not sweep:
        return spec
    axes = []
    measurements = zip(*(or_top(point.clocks, spec.top) for point in sweep))
    for rates, measured in zip((spec.emc_mhz, spec.gpu_mhz, spec.cpu_mhz), measurements):
        lowest, highest = min(measured) - SAME_RATE_MHZ, max(measured) + SAME_RATE_MHZ
        axes.append(tuple(rate for rate in rates if lowest <= rate <= highest) or tuple(sorted(set(measured))))
    return replace(spec, emc_mhz=axes[0], gpu_mhz=axes[1], cpu_mhz=axes[2])
