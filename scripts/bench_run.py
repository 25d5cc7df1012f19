"""`governor run` from no profile, on random programs and simulated boards with their sensors' lags."""

from __future__ import annotations

import argparse
import math
import random
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple, Sequence

from governor.cli.render.output import print_table
from governor.model.plan import LONGEST_MS, Goal
from governor.sim.bench import unedited
from governor.sim.bench.application import Application, Client, Part
from governor.sim.bench.habits import HABITS
from governor.sim.bench.judge import Case
from governor.sim.bench.world import World
from governor.sim.workload.assumptions import CAUTIOUS, DEFAULT

BOARDS = ("tx1", "nano", "tx2", "xavier-nx", "agx-xavier", "orin-nano", "orin-nx", "agx-orin")
DURATION_S = 180
CLIENTS: tuple[Client, ...] = ("inference", "report")  # as with a probe inside the program, and with printed lines


class Check(NamedTuple):
    target: str
    value: float | None  # None where it does not apply
    met: bool


def world_of(seed: int, rng: random.Random, cautious: bool) -> World:
    model = rng.choice(("resnet152", "vgg19"))
    return World(BOARDS[seed % len(BOARDS)], model, seed=seed, assumptions=CAUTIOUS if cautious else DEFAULT)


def at_a_rate(seed: int, given: argparse.Namespace) -> tuple[str, list[Check]]:
    """The model takes 25 to 75% of the period at the top clocks. A third of the programs work outside it too."""
    rng = random.Random(seed)
    world, fps, compares = world_of(seed, rng, given.cautious), rng.choice((2, 5, 10, 15, 30)), given.compare
    load = rng.uniform(0.25, 0.6 if given.habits else 0.75)
    period_ms, client, outside = 1000 / fps, rng.choice(CLIENTS), rng.choice((0, 0, rng.uniform(0.05, 0.15)))
    late_s = 0.01 if fps > 10 else 0.001  # as the probes are
    part = Part(
        None, Goal(period_ms, period_ms), world.model, load * period_ms / world.true_latency_ms(world.steps.top, 50)
    )
    case = Case(
        "",
        world,
        Application(
            [part],
            DURATION_S * fps,
            client,
            outside_ms=outside * period_ms,
            compares=compares,
            begin_delay_s=late_s,
            report_delay_s=late_s,
        ),
    )
    habit = rng.choice(list(HABITS)) if given.habits else "steady"
    case = HABITS[habit](case, rng) if given.habits else case
    ours, stock = unedited.run(case), unedited.stock(case)
    best = None if compares or given.habits else unedited.best_fixed(case, stock)
    receipt, misses = ours.status["receipt"], ours.misses(period_ms) / case.application.frames
    told, truth = receipt["saving_percent"], 100 * (1 - ours.governed_mj / stock.energy_mj)
    truth = unedited.true_saving_percent(case, ours) if given.habits else truth
    low, high = receipt["saving_interval_percent"] or (math.nan, math.nan)
    over_best = best and 100 * (ours.last_mj / best.energy_mj - 1)
    error = None if told is None else abs(told - truth)
    name = f"{world.board}, {fps} fps, load {load:.2f}, outside {outside:.2f}, {client}, {habit}: {receipt['verdict']}"
    return name, [
        Check("Energy over the best step, % (3)", over_best, (over_best or 0) <= 3),
        Check("Misses, learning included, % (1)", 100 * misses, misses <= 0.01),
        Check("Rate short of the goal, % (1)", 100 * (1 - ours.last_fps / fps), ours.last_fps >= 0.99 * fps),
        Check("Error of the saving, points (3)", error, (error or 0) <= 3),
        Check("Half the interval, points (covers)", None if told is None else (high - low) / 2, low <= truth <= high),
        Check("True saving, % (-1)", None if math.isnan(truth) else truth, truth >= -1),
        Check("Settled after, s (180)", None if compares else ours.settled_s, True),
    ]


def at_a_limit(seed: int, given: argparse.Namespace) -> tuple[str, list[Check]]:
    """Frames back to back, with a limit 20 to 90% of the way from the lowest step's power to the highest's."""
    rng = random.Random(seed)
    world, fastest_ms = world_of(seed, rng, given.cautious), rng.choice((30, 100, 250))
    lowest_w, highest_w = (world.power_w(clocks) for clocks in (world.steps.bottom, world.steps.top))
    limit_w = lowest_w + rng.uniform(0.2, 0.9) * (highest_w - lowest_w)
    part = Part(
        None, Goal(LONGEST_MS, power_w=limit_w), world.model, fastest_ms / world.true_latency_ms(world.steps.top, 50)
    )
    best_fps = unedited.fastest_within(world, part.scale, limit_w)
    ours = unedited.run(Case("", world, Application([part], round(DURATION_S * best_fps), rng.choice(CLIENTS))))
    over = 100 * (max(ours.means_w()) / limit_w - 1)
    off = 100 * max(abs(mean_w / limit_w - 1) for mean_w in ours.means_w(ours.record.starts_s[-1] - 60))
    late = 100 * (max(ours.means_w(ours.record.starts_s[-1] - 60)) / limit_w - 1)
    short = 100 * (1 - ours.last_fps / best_fps)
    return f"{world.board}, {limit_w:.2f} W, {fastest_ms} ms", [
        Check("Highest 5 s mean over the limit, learning included, % (3)", over, over <= 3),
        Check("Furthest 5 s mean from it in the last minute, % (3)", off, off <= 3),
        Check("Highest in the last minute, % (3)", late, late <= 3),
        Check("Speed short of the best step's, % (3)", short, short <= 3),
    ]


def report(results: Sequence[tuple[str, list[Check]]], seeds: Sequence[int]) -> bool:
    rows, all_met = [], True
    for seed, (name, checks) in zip(seeds, results):
        missed = [f"{check.target}: {check.value:.2f}" for check in checks if check.value is not None and not check.met]
        if missed or any(check.value is None for check in checks[3:5]):
            print(f"Seed {seed}, {name}", *missed, sep="\n  ")
    for column in zip(*(checks for _, checks in results)):
        values = [check.value for check in column if check.value is not None]
        met = sum(check.met for check in column if check.value is not None)
        all_met &= met >= len(values) * (0.9 if "covers" in column[0].target else 1)
        if values:
            figures = (f"{figure:.1f}" for figure in (min(values), statistics.median(values), max(values)))
            rows.append([column[0].target, *figures, f"{met} of {len(values)}"])
    print_table(("Simulated (target)", "Least", "Median", "Most", "Met"), rows)
    return all_met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1000, help="the first")
    parser.add_argument("--power", action="store_true", help="a power limit, in place of a rate")
    parser.add_argument("--compare", action="store_true", help="as with `run --compare`")
    parser.add_argument("--habits", action="store_true", help="with scenes, cameras and other work that vary")
    parser.add_argument("--cautious", action="store_true", help="without the assumed watts that lower clocks save")
    given = parser.parse_args()
    seeds = range(given.seed, given.seed + given.runs)
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(at_a_limit if given.power else at_a_rate, seeds, [given] * given.runs))
    return 0 if report(results, seeds) else 1


if __name__ == "__main__":
    sys.exit(main())
