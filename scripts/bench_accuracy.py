"""How well profiles predict and plan, on public sweeps and on synthetic boards. See docs/evidence/accuracy.md.

The Orin data is Daniel Kang's (jetson-latency-lab), the TX2 data Md Shahriar Iqbal and Pooyan Jamshidi's (FlexiBO),
and the GTX 980 data Qiang Wang and Xiaowen Chu's (NV-DVFS-Benchmark).
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Callable, NamedTuple, Sequence

import numpy as np

from governor.board.catalog import steps_for
from governor.cli.render.output import print_table
from governor.fitting.fit import fit_profile
from governor.fitting.forms import Array
from governor.fitting.points import steps_of
from governor.importers.sweep_table import read_sweep
from governor.model.clocks import Steps
from governor.model.plan import Goal, Policy
from governor.model.planner import Planner
from governor.model.profile import Point, Setup

SETUP = Setup(model="sweep", board="any", origin="imported")
FITTED_POINTS = 12
CALIBRATION_SAMPLES = 50
DEADLINES = np.geomspace(1.02, 4, 40)  # times the fastest measured latency
PHYSICS = ("layers", "overlap", "published")
# The bar: latency at the median and at worst, power at worst, and mean energy over the best step's.
MEDIAN_PERCENT, WORST_PERCENT, POWER_PERCENT, ENERGY_PERCENT = 1.0, 3.0, 8.0, 2.0


class Sweep(NamedTuple):
    points: list[Point]
    period_ms: float | None = None


class Planned(NamedTuple):
    misses: int
    unannounced: int  # misses in plans that were called feasible
    excess_percent: float  # mean energy over that of the best step that keeps the deadline


class Trial(NamedTuple):
    """Errors in per cent at the points that were not fitted, and how the plans did."""

    latency: Array
    paper_latency: Array
    power: Array  # NaN where none was measured
    over_bound: Array  # whether a point is slower than its prediction with the margin
    auto: Planned
    lemma1: Planned


def load_sweep(path: Path) -> Sweep:
    period_ms = 1000 / 33 if path.stem.endswith("-33hz") else None
    return Sweep(read_sweep(path, period_ms=period_ms), period_ms)


def synthetic_sweep(physics: str, seed: int) -> Sweep:
    """A board that none of the fitted forms describes exactly, with 0.3% noise on latency and 1% on power.

    Seeds take turns at the steps of a TX2, an Orin Nano and an AGX Xavier.
    """
    rng = np.random.default_rng(seed)
    listed = steps_for(("tx2", "orin-nano", "agx-xavier")[seed % 3])
    steps = Steps(listed.emc_mhz, listed.gpu_mhz, listed.cpu_mhz[-1:])
    memory, compute, _ = (np.array(list(steps)) / steps.top).T
    bandwidth = memory * np.repeat(rng.normal(1, 0.015, len(steps.emc_mhz)), len(steps.gpu_mhz))
    if physics == "layers":  # each waits for the slower of its memory traffic and its arithmetic
        work = rng.lognormal(0, 1, 30)
        traffic = work * rng.lognormal(np.log(rng.uniform(0.2, 0.9)), 1, 30)
        latency = np.maximum(traffic / bandwidth[:, None], work / compute[:, None]).sum(axis=1) / work.sum()
    elif physics == "overlap":
        order = rng.uniform(1.3, 4)
        latency = ((rng.uniform(0.3, 1) / bandwidth) ** order + compute**-order) ** (1 / order)
    else:
        latency = rng.uniform(0.1, 0.6) * bandwidth ** -rng.uniform(1, 1.6) + compute ** -rng.uniform(0.3, 0.8)
    latency += rng.uniform(0, 0.2)
    # Power follows the work done, at voltages that have a floor.
    speed, memory_volts = latency.min() / latency, np.maximum(0.8, 0.55 + 0.45 * memory)
    volts = np.maximum(rng.uniform(0.55, 0.75), 0.3 + 0.7 * compute ** rng.uniform(1, 1.5))
    power = 1.5 + memory_volts**2 * (1.5 * memory + 2 * speed) + 0.6 * volts**3
    power += rng.uniform(4, 8) * volts**2 * (0.85 * speed + 0.15 * compute)
    rows = zip(steps, 20 * latency * rng.normal(1, 0.003, len(speed)), power * rng.normal(1, 0.01, len(speed)))
    return Sweep([Point(**clocks._asdict(), latencies_ms=[ms], power_w=watts) for clocks, ms, watts in rows])


def choose_points(points: Sequence[Point], rng: np.random.Generator, with_corners: bool) -> list[Point]:
    """Random points that span each clock's range; `with_corners`, they start with the four EMC and GPU extremes."""
    steps = steps_of(points)
    low, high = steps.bottom, steps.top
    corners = {(emc, gpu, high.cpu_mhz) for emc in (low[0], high[0]) for gpu in (low[1], high[1]) if with_corners}
    while True:
        shuffled = [points[index] for index in rng.permutation(len(points))]
        chosen = sorted(shuffled, key=lambda point: point.clocks not in corners)[:FITTED_POINTS]
        if (steps_of(chosen).bottom, steps_of(chosen).top) == (low, high):
            return chosen


def run_trial(sweep: Sweep, chosen: Sequence[Point]) -> Trial:
    points, period_ms = sweep
    planner = Planner(fit_profile(chosen, SETUP), steps_of(points))
    rows = [planner.table(Goal(1))[point.clocks] for point in points]
    latency_ms = np.array([point.mean_ms for point in points])
    paper_ms = [1000 * planner.profile.paper.latency_s(*planner.predictor.paper_rates_ghz(row.clocks)) for row in rows]
    predicted_w = np.array([row.energy_mj(period_ms) / (period_ms or row.latency_ms) for row in rows])
    measured_w = np.array([point.power_w for point in points], float)
    # With no measured power, the profile's assumption is all there is to judge by.
    energy_mj = np.where(np.isnan(measured_w), predicted_w, measured_w) * (period_ms or latency_ms)
    unseen = np.array([point not in chosen for point in points])

    def errors(predicted: Sequence[float] | Array, measured: Array) -> Array:
        return np.asarray(100 * np.abs(predicted / measured - 1)[unseen])

    def planned(policy: Policy) -> Planned:
        deadlines_ms = DEADLINES * latency_ms.min()
        plans = [planner.plan(Goal(deadline_ms, period_ms, policy)) for deadline_ms in deadlines_ms]
        taken = [[point.clocks for point in points].index(plan.clocks) for plan in plans]
        missed = latency_ms[taken] > deadlines_ms
        least_mj = [energy_mj[latency_ms <= deadline_ms].min() for deadline_ms in deadlines_ms]
        unannounced = missed & [plan.feasible for plan in plans]
        return Planned(missed.sum(), unannounced.sum(), 100 * np.mean(energy_mj[taken] / least_mj - 1))

    return Trial(
        errors([row.latency_ms for row in rows], latency_ms),
        errors(paper_ms, latency_ms),
        errors(predicted_w, measured_w),
        (latency_ms > [row.bound_ms for row in rows])[unseen],
        planned("auto"),
        planned("lemma1"),
    )


def run_trials(sweeps: Sequence[Sweep], with_corners: bool) -> list[Trial]:
    rng = np.random.default_rng(0)
    return [run_trial(sweep, choose_points(sweep.points, rng, with_corners)) for sweep in sweeps]


def replay(points: Sequence[Point], percentile: float, policy: Policy = "auto") -> tuple[float, float]:
    """Calibrate on each step's first samples, and give the per cent of later ones that are late.

    The first figure is over the deadlines. The second is the hardest case, a deadline equal to each step's bound.
    """
    first = [point.model_copy(update={"latencies_ms": point.latencies_ms[:CALIBRATION_SAMPLES]}) for point in points]
    later_ms = {point.clocks: np.array(point.latencies_ms[CALIBRATION_SAMPLES:]) for point in points}
    planner = Planner(fit_profile(first, SETUP), steps_of(points))
    fastest_ms = min(point.percentile_ms(50) for point in points)
    goals = [Goal(deadline_ms, None, policy, percentile) for deadline_ms in DEADLINES * fastest_ms]
    late = [np.mean(later_ms[planner.choose(goal).clocks] > goal.deadline_ms) for goal in goals]
    at_bound = [np.mean(later_ms[clocks] > row.bound_ms) for clocks, row in planner.table(goals[0]).items()]
    return 100 * float(np.mean(late)), 100 * float(np.mean(at_bound))


def _typical_and_worst(trials: Sequence[Trial], figure: Callable[[Trial], float]) -> str:
    figures = [figure(trial) for trial in trials]
    return "-" if np.isnan(figures).all() else f"{np.median(figures):.1f} ({max(figures):.1f})"


def _prediction_cells(trials: Sequence[Trial]) -> list[str]:
    figures: list[Callable[[Trial], float]] = [
        lambda trial: float(np.median(trial.latency)),
        lambda trial: trial.latency.max(),
        lambda trial: float(np.median(trial.paper_latency)),
        lambda trial: trial.paper_latency.max(),
        lambda trial: trial.power.max(),
    ]
    passed = sum(
        bool(np.median(trial.latency) <= MEDIAN_PERCENT and trial.latency.max() <= WORST_PERCENT)
        and not trial.power.max() > POWER_PERCENT
        for trial in trials
    )
    return [*(_typical_and_worst(trials, figure) for figure in figures), f"{passed}/{len(trials)}"]


def _planning_cells(trials: Sequence[Trial]) -> list[str]:
    mark = "*" if np.isnan(trials[0].power).all() else ""
    passed = sum(not trial.auto.misses and trial.auto.excess_percent <= ENERGY_PERCENT for trial in trials)
    return [
        f"{sum(trial.auto.misses for trial in trials)} ({sum(trial.auto.unannounced for trial in trials)})",
        _typical_and_worst(trials, lambda trial: trial.auto.excess_percent) + mark,
        str(sum(trial.lemma1.misses for trial in trials)),
        _typical_and_worst(trials, lambda trial: trial.lemma1.excess_percent) + mark,
        f"{100 * np.concatenate([trial.over_bound for trial in trials]).mean():.1f}",
        f"{passed}/{len(trials)}",
    ]


def report_sweeps(sweeps: dict[str, list[Sweep]], with_corners: bool) -> None:
    results = {name: run_trials(each, with_corners) for name, each in sweeps.items()}
    print(f"\n{FITTED_POINTS} random points{', four of them the corners' if with_corners else ''}")
    print("Errors in %, for the median choice of points (and the worst choice)")
    header = "Sweep", "Median", "Worst", "Published median", "Published worst", "Power worst", "Within the bar"
    print_table(header, [[name, *_prediction_cells(trials)] for name, trials in results.items()])
    print(f"Plans at {len(DEADLINES)} deadlines for each choice; * is judged by assumed power")
    header = "Sweep", "Misses (unannounced)", "Energy %", "lemma1 misses", "lemma1 energy %", "Over bound %", "Within"
    print_table(header, [[name, *_planning_cells(trials)] for name, trials in results.items()])


def report_replays(paths: Sequence[Path]) -> None:
    print(f"\nCalibrated on the first {CALIBRATION_SAMPLES} samples of each step; late inferences among the rest, in %")
    rows = []
    for path in paths:
        points = read_sweep(path)
        figures = (*replay(points, 99), replay(points, 99, "lemma1")[0], *replay(points, 99.9))
        rows.append([path.stem, *(f"{figure:.2f}" for figure in figures)])
    print_table(("Samples", "p99", "p99 at the bound", "lemma1", "p99.9", "p99.9 at the bound"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", default=Path(__file__).resolve().parents[2] / "shared" / "data")
    parser.add_argument("--choices", type=int, default=20, help="choices of points for each sweep (default: 20)")
    arguments = parser.parse_args()
    paths = sorted(arguments.data.glob("sweeps/*.csv"), key=lambda path: ("orin" not in path.stem, path.stem))
    if not paths:
        print(f"Skipping the public sweeps: they are not part of the project, and {arguments.data} has none.")
    sweeps = {path.stem: [load_sweep(path)] * arguments.choices for path in paths}
    for physics in PHYSICS:
        sweeps[f"synthetic {physics}"] = [synthetic_sweep(physics, seed) for seed in range(arguments.choices)]
    for with_corners in (True, False):
        report_sweeps(sweeps, with_corners)
    if samples := sorted(arguments.data.glob("samples/*-per-inference.csv")):
        report_replays(samples)


if __name__ == "__main__":
    main()
