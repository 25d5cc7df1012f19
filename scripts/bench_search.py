"""How well a calibration's points serve the plans, on replays of rough three-clock sweeps of real TX2s."""

from __future__ import annotations

import argparse
import random
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean

from governor.cli.render.output import print_table
from governor.fitting.points import steps_of
from governor.importers.sweep_table import read_sweep
from governor.model.profile import Point
from governor.sim.bench import replay

SWEEPS = ("boards/tx2-hsto-three-clocks", *(f"sweeps/tx2-xception-{size}px" for size in (200, 400, 800)))
MOST_POINTS, MOST_OVER_BEST, MOST_OVER_BOUND = 40, 0.015, 0.02
WAYS = ("as measured", "on a simulated TX2", "8 to 24 at random")


def random_points(sweep: list[Point], seed: int) -> list[Point]:
    """Spanning each clock's range, as somebody's own sweep would."""
    rng, whole = random.Random(seed), steps_of(sweep)
    while True:
        points = [max(sweep, key=lambda point: point.clocks), *rng.sample(sweep, (7, 11, 15, 23)[seed % 4])]
        if steps_of(points).bottom == whole.bottom:
            return points


def score(path: Path, way: str, seed: int) -> replay.Score:
    sweep = read_sweep(path)
    if way == WAYS[0]:
        return replay.as_measured(sweep)
    return (
        replay.on_a_board(sweep, "tx2", seed) if way == WAYS[1] else replay.of_points(random_points(sweep, seed), sweep)
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public measurements")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--way", action="append", choices=WAYS, help="default: all")
    parser.add_argument("--sweep", action="append", help="another in that folder, without its ending")
    given, rows, met = parser.parse_args(), [], True
    with ProcessPoolExecutor() as pool:
        jobs = {
            (name, way): [
                pool.submit(score, given.data / f"{name}.csv", way, seed)
                for seed in range(1 if way == WAYS[0] else given.seeds)
            ]
            for way in given.way or WAYS
            for name in given.sweep or SWEEPS
        }
        for (name, way), futures in jobs.items():
            points, misses, refusals, over_best, over_bound, errors = zip(*(future.result() for future in futures))
            shares = (f"{fmean(each):.1%} ({max(each):.1%})" for each in (over_best, over_bound))
            rows.append(
                [
                    Path(name).name,
                    way,
                    *map(str, (max(points), sum(misses), sum(refusals))),
                    *shares,
                    f"{max(errors):.2f}",
                ]
            )
            within = max(points) <= MOST_POINTS and fmean(over_best) <= MOST_OVER_BEST and not sum(misses)
            met &= way == WAYS[2] or (within and fmean(over_bound) <= MOST_OVER_BOUND)
    print("Shares are the mean over the seeds (and the worst). Each run plans for 40 deadlines.")
    print_table(
        ("Sweep", "Points taken", "Points", "Missed", "Refused", "Over best", "Over bound", "Worst factor"), rows, 2
    )
    bar = f"No miss, within {MOST_OVER_BEST:.1%} of the best, and {MOST_OVER_BOUND:.0%} over the bound"
    print(f"{bar}: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
