"""How well a calibration's points serve the plans, on replays of rough three-clock sweeps of real TX2s."""

from __future__ import annotations

import argparse
import random
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import Iterator, Sequence

import rough_sweeps

from governor.cli.render.output import print_table
from governor.fitting.points import steps_of
from governor.importers.sweep_table import read_sweep
from governor.model.profile import Point
from governor.sim.bench import replay

SWEEPS = ("boards/tx2-hsto-three-clocks", *(f"sweeps/tx2-xception-{size}px" for size in (200, 400, 800)))
MOST_POINTS, MOST_OVER_BEST, MOST_OVER_BOUND = 40, 0.015, 0.02
AS_MEASURED, SIMULATED, IMPORTED = WAYS = ("as measured", "on a simulated TX2", "8 to 24 at random")


def random_points(sweep: list[Point], seed: int) -> list[Point]:
    """Spanning each clock's range, as somebody's own sweep would."""
    rng, whole = random.Random(seed), steps_of(sweep)
    while True:
        points = [max(sweep, key=lambda point: point.clocks), *rng.sample(sweep, (7, 11, 15, 23)[seed % 4])]
        if steps_of(points).bottom == whole.bottom:
            return points


def score(sweep: list[Point], way: str, seed: int) -> replay.Score:
    if way == AS_MEASURED:
        return replay.as_measured(sweep)
    if way == SIMULATED:
        return replay.on_a_board(sweep, "tx2", seed)
    return replay.of_points(random_points(sweep, seed), sweep)


def runs(given: argparse.Namespace) -> Iterator[tuple[str, str, list[Point], int]]:
    """Each with the name and the way that make its row."""
    sweeps = {Path(name).name: read_sweep(given.data / f"{name}.csv") for name in given.sweep or SWEEPS}
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    if not given.held_out:
        for way in given.way or WAYS:
            for name, sweep in sweeps.items():
                yield from ((name, way, sweep, seed) for seed in (seeds[:1] if way == AS_MEASURED else seeds))
        return
    yield from (("other real sweeps", AS_MEASURED, sweep, 0) for sweep in rough_sweeps.other_real(given.data))
    for seed in range(seeds.start, seeds.start + 3 * given.seeds):
        sweep = list(sweeps.values())[seed % len(sweeps)]
        yield "sub-grids", AS_MEASURED, rough_sweeps.sub_grid(sweep, seed), seed
        yield "perturbed", AS_MEASURED, rough_sweeps.perturbed(sweep, seed), seed
        yield "made up", AS_MEASURED, rough_sweeps.made_up(seed), seed


def is_within(scores: Sequence[replay.Score]) -> bool:
    points, misses, _, over_best, over_bound, _ = zip(*scores)
    kept = max(points) <= MOST_POINTS and not sum(misses)
    return kept and fmean(over_best) <= MOST_OVER_BEST and fmean(over_bound) <= MOST_OVER_BOUND


def cells(scores: Sequence[replay.Score]) -> list[str]:
    points, misses, refusals, over_best, over_bound, errors = zip(*scores)
    return [
        *map(str, (max(points), sum(misses), sum(refusals))),
        *(f"{fmean(each):.1%} ({max(each):.1%})" for each in (over_best, over_bound)),
        f"{max(errors):.2f}",
        f"{sum(is_within([each]) for each in scores)} of {len(scores)}",
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public measurements")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--way", action="append", choices=WAYS, help="default: all")
    parser.add_argument("--sweep", action="append", help="another in that folder, without its ending")
    parser.add_argument(
        "--held-out", action="store_true", help="the folder's other sweeps, and altered and made-up ones"
    )
    with ProcessPoolExecutor() as pool:
        jobs = [
            ((name, way), pool.submit(score, sweep, way, seed)) for name, way, sweep, seed in runs(parser.parse_args())
        ]
        rows = {row: [job.result() for its_row, job in jobs if its_row == row] for row, _ in jobs}
    print("Shares are the mean over the runs (and the worst). Each run plans for 40 deadlines.")
    header = "Sweep", "Points taken", "Points", "Missed", "Refused", "Over best", "Over bound", "Worst factor", "Within"
    print_table(header, [[*row, *cells(scores)] for row, scores in rows.items()], 2)
    met = all(way == IMPORTED or is_within(scores) for (_, way), scores in rows.items())
    bar = f"No miss, within {MOST_OVER_BEST:.1%} of the best, and {MOST_OVER_BOUND:.0%} over the bound"
    print(f"{bar}: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
