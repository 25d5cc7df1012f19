"""Board time and accuracy of the adaptive sweep against a full one, on the simulated TX1 with 2% noise."""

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
from governor.sim.simulator import Simulator

MOST_BOARD_S = 180.0
MOST_SHARE = 0.1
MOST_ERROR = 0.03


class Run(NamedTuple):
    points: int
    board_s: float
    worst_errors: list[float]  # of latency, power and idle power, over every usable step


def calibrate(model: str, seed: int, full: bool = False) -> Run:
    sim = Simulator("tx1", seed=seed, noise=0.02)

    def simulate(count: int, _period_ms: float | None) -> list[Inference]:
        return [Inference(latency_ms=sim.infer(model), end_s=sim.time.now_s()) for _ in range(count)]

    with tempfile.TemporaryDirectory() as state_dir:
        board = Board(sim.files, sim.time, Path(state_dir))
        with contextlib.closing(Recorder(board, sim.time)) as rig:
            tape, workload = Tape(rig), SimulatedWorkload(simulate)
            setup = describe_setup(rig.info, model, workload.runtime, workload.compute)
            sweep = Sweep(tape, Measurer(tape, workload, print), setup, full=full)
            points = len(list(sweep.run()))
        board.restore()
    predictor = Predictor(sweep.fit(sweep.points))
    errors = (
        [abs(predicted / true - 1) for predicted, true in zip(predictor.predict(clocks), sim.truth(model, clocks))]
        for clocks in board.steps()
    )
    return Run(points, sim.time.now_s(), [max(column) for column in zip(*errors)])


def row(label: str, runs: list[Run], full: Run) -> list[str]:
    board_s = [run.board_s for run in runs]
    worst = [max(column) for column in zip(*(run.worst_errors for run in runs))]
    within = sum(max(run.worst_errors[:2]) <= MOST_ERROR for run in runs)
    return [
        label,
        f"{statistics.median(run.points for run in runs):.0f}",
        f"{statistics.median(board_s):.0f} s",
        f"{max(board_s):.0f} s",
        f"{max(board_s) / full.board_s:.1%}",
        *(f"{error:.1%}" for error in worst),
        f"{within} of {len(runs)}",
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds = range(parser.parse_args().seeds)
    rows, met = [], True
    for model in ("resnet152", "vgg19"):
        runs, full = [calibrate(model, seed) for seed in seeds], calibrate(model, 0, full=True)
        rows += [row(model, runs, full), row(f"{model} --full", [full], full)]
        met &= all(run.board_s < min(MOST_BOARD_S, MOST_SHARE * full.board_s) for run in runs)
        met &= all(max(run.worst_errors[:2]) <= MOST_ERROR for run in runs)
    print("Simulated TX1. Errors are the worst over all usable steps and seeds.")
    print_table(("Sweep", "Points", "Median", "Longest", "Of full", "Latency", "Power", "Idle", "Within 3%"), rows)
    print(f"Under {MOST_BOARD_S:g} s, a tenth of a full sweep and 3% in every run: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
