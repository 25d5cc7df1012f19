"""What real scenes, cameras and robots do to a steady program."""

from __future__ import annotations

import math
import random
from dataclasses import replace
from typing import Callable

from governor.sim.bench.cases import cycle
from governor.sim.bench.judge import Case
from governor.sim.bench.neighbour import Neighbour


def _weighted(case: Case, weights: list[float]) -> Case:
    return case._replace(application=replace(case.application, weight=cycle(weights)))


def _uneven(case: Case, rng: random.Random) -> Case:
    spread = rng.uniform(0.05, 0.15)
    return _weighted(case, [rng.lognormvariate(0, spread) for _ in range(case.application.frames)])


def _drifting(case: Case, rng: random.Random) -> Case:
    spread, kept = rng.uniform(0.04, 0.15), math.exp(-case.application.interval_s(0) / rng.choice((3, 10, 30)))
    logs = [rng.gauss(0, spread)]
    while len(logs) < case.application.frames:
        logs.append(kept * logs[-1] + math.sqrt(1 - kept**2) * rng.gauss(0, spread))
    return _weighted(case, list(map(math.exp, logs)))


def _cuts(case: Case, rng: random.Random) -> Case:
    reach = rng.uniform(0.1, 0.25)
    weights: list[float] = []
    while len(weights) < case.application.frames:
        weights += [1 + rng.uniform(-reach, reach)] * round(rng.uniform(5, 40) / case.application.interval_s(0))
    return _weighted(case, weights)


def _hiccups(case: Case, rng: random.Random) -> Case:
    return _weighted(case, [1 + (rng.random() < 0.005) * rng.expovariate(1) for _ in range(case.application.frames)])


def _jitter(case: Case, rng: random.Random) -> Case:
    application = case.application
    delays_s = [abs(rng.gauss(0, 0.05 * application.interval_s(0))) for _ in range(application.frames)]
    return case._replace(application=replace(application, jitter_s=cycle(delays_s), skips=True))


def _cpu_work(case: Case, rng: random.Random) -> Case:
    job_ms = rng.choice((3, 9))
    return case._replace(neighbours=[Neighbour("cpu", job_ms, job_ms * rng.choice((3, 6, 20)))])


HABITS: dict[str, Callable[[Case, random.Random], Case]] = {
    "uneven frames": _uneven,
    "a drifting scene": _drifting,
    "a scene that jumps": _cuts,
    "rare slow frames": _hiccups,
    "a jittery camera that drops late frames": _jitter,
    "other CPU work": _cpu_work,
}
