"""Board time and accuracy of calibration on every simulated board, with its sensor's lag and 2% noise."""

from __future__ import annotations

import argparse
import contextlib
import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from governor.board.board import Board
from governor.calibrate.measure import Measurer
from governor.calibrate.recorder import Recorder
from governor.calibrate.rig import Inference
from governor.calibrate.sweep import Sweep, describe_setup
from governor.calibrate.tape import Tape
from governor.calibrate.workloads.simulated import SimulatedWorkload
from governor.cli.render.output import print_table
from governor.model.predictor import Predictor
from governor.model.profile import Profile
from governor.sim.boards.catalog import BOARDS
from governor.sim.simulator import Simulator

MODELS = ("resnet152", "vgg19")
MOST_BOARD_S = 300.0
MOST_SHARE = 0.1
MOST_ERROR = 0.03


class Run(NamedTuple):
    profile: Profile
    board_s: float
    lag_error: float
    worst_errors: list[float]  # of latency, power and idle power, over every usable step


def calibrate(name: str, model: str, seed: int, full: bool = False) -> Run:
    sim = Simulator(name, seed=seed, noise=0.02)

    def simulate(count: int, _period_ms: float | None) -> list[Inference]:
        return [Inference(latency_ms=sim.infer(model), end_s=sim.time.now_s()) for _ in range(count)]

    with tempfile.TemporaryDirectory() as state_dir:
        board = Board(sim.files, sim.time, Path(state_dir))
        with contextlib.closing(Recorder(board, sim.time)) as rig:
            tape, workload = Tape(rig), SimulatedWorkload(simulate)
            setup = describe_setup(rig.info, model, workload.runtime, workload.compute)
            sweep = Sweep(tape, Measurer(tape, workload, print), setup, full=full)
            list(sweep.run())
        board.restore()
    predictor = Predictor(sweep.fit(sweep.points))
    lag = predictor.profile.setup.power_lag
    assert lag
    errors = (
        [abs(predicted / true - 1) for predicted, true in zip(predictor.predict(clocks), sim.truth(model, clocks))]
        for clocks in board.steps()
    )
    return Run(
        predictor.profile,
        sim.time.now_s(),
        abs(lag.mean_s / sim.files.machine.sensors.time_constant_s - 1),
        [max(column) for column in zip(*errors)],
    )


def is_good(run: Run) -> bool:
    return max(run.worst_errors) <= MOST_ERROR


def row(label: str, runs: list[Run]) -> list[str]:
    board_s = [run.board_s for run in runs]
    worst = [max(column) for column in zip(*((run.lag_error, *run.worst_errors) for run in runs))]
    return [
        label,
        f"{statistics.median(len(run.profile.points) for run in runs):.0f}",
        f"{statistics.median(board_s):.0f} s",
        f"{max(board_s):.0f} s",
        *(f"{error:.1%}" for error in worst),
        f"{sum(map(is_good, runs))} of {len(runs)}",
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4, help="runs of each of the two models on each board")
    parser.add_argument("--board", action="append", choices=list(BOARDS), help="default: all")
    parser.add_argument("--full", action="store_true", help="compare the time with that of a sweep of every step")
    arguments = parser.parse_args()
    rows, met = [], True
    for name in arguments.board or BOARDS:
        runs = [calibrate(name, model, seed) for model in MODELS for seed in range(arguments.seeds)]
        rows.append(row(name, runs))
        met &= all(is_good(run) and run.board_s <= MOST_BOARD_S for run in runs)
        if arguments.full:
            full = calibrate(name, MODELS[0], 0, full=True)
            rows.append(row(f"{name} --full", [full]))
            met &= all(run.board_s < MOST_SHARE * full.board_s for run in runs)
    print("Simulated boards. Errors are the worst over all usable steps, measured or not, and over all runs.")
    print_table(("Board", "Points", "Median", "Longest", "Lag", "Latency", "Power", "Idle", "Within 3%"), rows)
    share = ", and in a tenth of a full sweep's time" * arguments.full
    print(f"Within 3% in {MOST_BOARD_S:g} s{share}, in every run: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
