#!/usr/bin/env python3
"""Misses and energy of policy `auto` on simulated boards, steady and disturbed. See docs/evidence/control.md.

The Orin cases replay measurements by Daniel Kang (dankang21/jetson-latency-lab, Apache-2.0).
"""

from __future__ import annotations

import argparse
import itertools
import math
import random
from dataclasses import replace
from pathlib import Path
from typing import Callable, Iterator, NamedTuple, Sequence

from governor.bench.policy_rows import Run
from governor.importers.sweep_table import read_sweep
from governor.model.clocks import Clocks
from governor.model.plan import Goal
from governor.model.profile import Profile
from governor.sim.bench.application import Application, Part, Record, play, start
from governor.sim.bench.scene import Scene, open_scene
from governor.sim.bench.stage import SimulatedStage
from governor.sim.bench.world import World
from governor.store.config import Config

REPLAYS = (
    ("orin-nano", "mobilenetv2", "samples/orin-nano-mobilenetv2-per-inference.csv", None),
    ("orin-nano", "vit-small", "samples/orin-nano-vit-small-per-inference.csv", None),
    ("orin-nx", "mobilenetv2", "sweeps/orin-nx-mobilenetv2-33hz.csv", 1000 / 33),
)
# The deadline's share of the period. None is frames back to back, with no period.
DUTIES = (0.2, 0.6, 1.0, None)
STEADY_FRAMES = {99.0: 2000, 99.9: 5000}
BASELINE_FRAMES = 300
SLOWDOWN = 1.2
CALM, DISTURBED, RECOVERY, AFTER = 200, 200, 200, 100
LONG_DISTURBANCE = 1000


class Subject(NamedTuple):
    world: World
    profile: Profile

    @classmethod
    def calibrated(cls, world: World) -> Subject:
        return cls(world, world.calibrate())

    def application(self, goal: Goal, frames: int) -> Application:
        return Application([Part(self.profile, goal, self.world.model)], frames)

    def goal(self, slack: float, duty: float | None, percentile: float = 99.0) -> Goal:
        """`slack` is the deadline over the typical latency of the fastest step."""
        deadline_ms = slack * min(self.world.true_latency_ms(clocks, 50) for clocks in self.world.steps)
        return Goal(deadline_ms, duty and deadline_ms / duty, percentile=percentile)


class Outcome(NamedTuple):
    """Energy is relative to a baseline's, and None where the case has no such comparison."""

    misses: int
    frames: int
    allowed_misses: int
    over_oracle: float | None = None
    allowed_over_oracle: float = math.inf
    over_stock: float | None = None

    @property
    def met(self) -> bool:
        thrifty = (self.over_oracle or 0) <= self.allowed_over_oracle and (self.over_stock or 0) <= 0
        return self.misses <= self.allowed_misses and thrifty


def steady(subject: Subject, goal: Goal, frames: int | None = None) -> Outcome:
    frames = frames or STEADY_FRAMES[goal.percentile]
    stage = SimulatedStage(*subject, goal, frames, Config())
    auto = stage.run_held(goal)
    outcome = Outcome(auto.misses(goal), frames, round(frames * (1 - goal.percentile / 100)))
    if auto.energy_mj is None:
        return outcome
    oracle = stage.run_fixed(subject.world.oracle(goal))
    stock = SimulatedStage(*subject, goal, BASELINE_FRAMES, Config()).run_fixed(None)
    over_stock = _over(auto, stock) if stock.keeps(goal) else None
    return outcome._replace(over_oracle=_over(auto, oracle), allowed_over_oracle=0.02, over_stock=over_stock)


def step(subject: Subject, goal: Goal) -> Outcome:
    """Misses while the slowdown lasts, and energy from 200 frames after it."""
    return _passing(subject, goal, lambda frame: SLOWDOWN, DISTURBED, allowed_misses=3)


def drift(subject: Subject, goal: Goal) -> Outcome:
    """Slower by degrees, as a board that warms up, and then as gradually back."""
    frames = LONG_DISTURBANCE
    return _passing(subject, goal, lambda frame: 1 + (SLOWDOWN - 1) * math.sin(math.pi * frame / frames), frames, 10)


def bursts(subject: Subject, goal: Goal) -> Outcome:
    """Twenty slowdowns of 1 to 10 frames at random times."""
    rng = random.Random(subject.world.seed)
    slow = {start + frame for start in rng.sample(range(LONG_DISTURBANCE), 20) for frame in range(rng.randint(1, 10))}
    run = _play(subject, goal, CALM + LONG_DISTURBANCE, lambda frame: SLOWDOWN if frame - CALM in slow else 1.0)
    return Outcome(Run(run.latencies_ms[0][CALM:], None).misses(goal), LONG_DISTURBANCE, 10)


def second_hold(subject: Subject, goal: Goal) -> Outcome:
    """Another application runs the model for a while at a slightly longer period, so that the frames slide past."""
    other = goal._replace(period_ms=goal.period_ms and 1.07 * goal.period_ms)
    second: list[Record] = []

    def arrive(scene: Scene, frame: int) -> None:
        if frame == CALM:
            second.append(start(scene, subject.application(other, DISTURBED)))

    busy = round(1.1 * DISTURBED)
    first = _play(subject, goal, CALM + busy + RECOVERY + AFTER, lambda frame: 1.0, before_frame=arrive)
    latencies_ms = first.latencies_ms[0][CALM : CALM + busy] + second[0].latencies_ms[0]
    outcome = Outcome(Run(latencies_ms, None).misses(goal), len(latencies_ms), len(latencies_ms) // 100)
    return _with_recovery(outcome, subject, goal, first, skipped_frames=DISTURBED)


def _passing(subject: Subject, goal: Goal, factor: Callable[[int], float], frames: int, allowed_misses: int) -> Outcome:
    def slowdown(frame: int) -> float:
        return factor(frame - CALM) if CALM <= frame < CALM + frames else 1.0

    auto = _play(subject, goal, CALM + frames + RECOVERY + AFTER, slowdown)
    misses = Run(auto.latencies_ms[0][CALM : CALM + frames], None).misses(goal)
    return _with_recovery(Outcome(misses, frames, allowed_misses), subject, goal, auto)


def _with_recovery(outcome: Outcome, subject: Subject, goal: Goal, auto: Record, skipped_frames: int = 0) -> Outcome:
    if not subject.world.has_power:
        return outcome
    # As many inferences as the board has run in all, so that the last ones draw the same noise.
    oracle = _play(subject, goal, len(auto.starts_s) + skipped_frames, lambda frame: 1.0, subject.world.oracle(goal))
    auto_mj, oracle_mj = (run.meter_mj[-1] - run.meter_mj[-AFTER] for run in (auto, oracle))
    return outcome._replace(over_oracle=auto_mj / oracle_mj - 1, allowed_over_oracle=0.03)


def _play(
    subject: Subject,
    goal: Goal,
    frames: int,
    slowdown: Callable[[int], float],
    fixed: Clocks | None = None,
    before_frame: Callable[[Scene, int], None] = lambda scene, frame: None,
) -> Record:
    application = replace(subject.application(goal, frames), weight=slowdown, before_frame=before_frame)
    with open_scene(subject.world, fixed or Config()) as scene:
        return play(scene, application)


def _over(run: Run, baseline: Run) -> float | None:
    return run.energy_mj / baseline.energy_mj - 1 if run.energy_mj and baseline.energy_mj else None


class Scenario(NamedTuple):
    run: Callable[[Subject, Goal], Outcome]
    slacks: tuple[float, float]  # tight and loose; tight leaves the top clocks about 10% after the disturbance
    percentile: float = 99.0


SCENARIOS = {
    "steady-p99": Scenario(steady, (1.1, 2.0)),
    "steady-p99.9": Scenario(steady, (1.1, 2.0), 99.9),
    "step": Scenario(step, (1.32, 2.0)),
    "drift": Scenario(drift, (1.32, 2.0)),
    "bursts": Scenario(bursts, (1.32, 2.0)),
    "second-hold": Scenario(second_hold, (2.2, 4.0)),
}


def worlds(data: Path, seed: int) -> Iterator[World]:
    for model in ("resnet152", "vgg19"):
        yield World("tx1", model, seed=seed)
    for board, model, name, period_ms in REPLAYS:
        if (data / name).exists():
            yield World(board, model, read_sweep(data / name, period_ms=period_ms), seed)
        else:
            print(f"Skipping {board} {model}: {data / name} is not part of the project, and is not there.")


def _line(label: str, outcomes: Sequence[Outcome]) -> str:
    def span(values: Sequence[float | None]) -> str:
        known = sorted(value for value in values if value is not None)
        return " to ".join(dict.fromkeys(f"{value:+.1%}" for value in known[:1] + known[-1:])) or "-"

    worst = max(outcomes, key=lambda outcome: outcome.misses / outcome.frames)
    energies = span([each.over_oracle for each in outcomes]), span([each.over_stock for each in outcomes])
    met = f"{sum(each.met for each in outcomes)} of {len(outcomes)}"
    return f"| {label} | {worst.misses} of {worst.frames} | {' | '.join(energies)} | {met} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    parser.add_argument("--scenario", action="append", choices=list(SCENARIOS), help="default: all")
    parser.add_argument("--slack", action="append", type=float, help="other deadlines, over the fastest latency")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--every-case", action="store_true", help="not only those that miss a target")
    arguments = parser.parse_args()
    subjects = [Subject.calibrated(world) for world in worlds(arguments.data, arguments.seed)]
    print("| Simulated case | Most misses | Energy against the oracle | Against stock | Targets met |")
    print("|---|---|---|---|---|")
    for name, subject in itertools.product(arguments.scenario or SCENARIOS, subjects):
        scenario = SCENARIOS[name]
        cases = list(itertools.product(arguments.slack or scenario.slacks, DUTIES))
        outcomes = [scenario.run(subject, subject.goal(*case, scenario.percentile)) for case in cases]
        print(_line(f"{name}, {subject.world.board} {subject.world.model}", outcomes), flush=True)
        for (slack, duty), outcome in zip(cases, outcomes):
            if arguments.every_case or not outcome.met:
                print(_line(f"... {slack:g}×, {f'{duty:.0%} duty' if duty else 'back to back'}", [outcome]), flush=True)


if __name__ == "__main__":
    main()
