"""Calibrating a replay of a measured sweep, and judging the plans by that sweep's own values."""

from __future__ import annotations

import math
from statistics import fmean, median
from typing import Callable, Mapping, NamedTuple, Sequence

from governor.fitting.fit import fit_profile
from governor.fitting.points import steps_of
from governor.fitting.search import next_clocks
from governor.model.clocks import Clocks, Steps
from governor.model.plan import DEFAULT_PERCENTILE, Goal
from governor.model.planner import Planner
from governor.model.profile import Point, Profile, Setup
from governor.sim.bench.world import World

_DEADLINES = 40
# Deadlines run from just above the fastest step's latency to this multiple of it.
_TIGHTEST, _LOOSEST = 1.02, 3.0
# Replayed inferences are scaled to about this, since the simulator takes time for each second of a slow benchmark.
_REPLAYED_MS = 30.0


class Score(NamedTuple):
    points: int
    misses: int  # plans that claim to keep their deadline and do not
    refusals: int  # deadlines that some step keeps, and the plan says that none does
    over_best: float  # the mean share of energy over the best step that keeps the deadline
    over_bound: float  # the share of the steps that were not measured whose typical latency exceeds their bound
    worst_error: float  # of the latency predicted at any step, as a factor


def as_measured(sweep: Sequence[Point]) -> Score:
    """The search is given each cell's one value. A sweep with no power is judged by the profile's assumed power."""
    cells, steps = {point.clocks: point for point in sweep}, steps_of(sweep)
    points: list[Point] = []
    while clocks := next_clocks(points, steps, allowed=cells.__contains__):
        points.append(cells[clocks])
    return of_points(points, sweep)


def of_points(points: Sequence[Point], sweep: Sequence[Point]) -> Score:
    profile = fit_profile(points, Setup(model="replay", board="replay", origin="imported"))
    cells = {point.clocks: point for point in sweep}
    latencies_ms = {clocks: median(point.latencies_ms) for clocks, point in cells.items()}
    return _score(profile, steps_of(sweep), latencies_ms, lambda clocks: cells[clocks].power_w, latencies_ms)


def on_a_board(sweep: Sequence[Point], board: str, seed: int) -> Score:
    """The whole of `calibrate`, with 2% noise on each inference and reading. Deadlines are judged at p99."""
    world = World(board, "replay", sweep, seed)
    scale = max(_REPLAYED_MS / world.true_latency_ms(world.steps.top, 50), 0.001)
    typical_ms, latencies_ms = (
        {clocks: scale * world.true_latency_ms(clocks, share) for clocks in world.steps}
        for share in (50, DEFAULT_PERCENTILE)
    )
    return _score(world.calibrate(scale), world.steps, latencies_ms, world.power_w, typical_ms)


def _score(
    profile: Profile,
    steps: Steps,
    latencies_ms: Mapping[Clocks, float],
    power_w: Callable[[Clocks], float | None],
    typical_ms: Mapping[Clocks, float],
) -> Score:
    planner = Planner(profile, steps)
    rows = {clocks: row for clocks, row in planner.table(Goal(1)).items() if clocks in latencies_ms}
    energies_mj = {
        clocks: ms * (power_w(clocks) or planner.predictor.predict(clocks).power_w)
        for clocks, ms in latencies_ms.items()
    }
    misses, refusals, overs = 0, 0, []
    for index in range(_DEADLINES):
        deadline_ms = min(latencies_ms.values()) * _TIGHTEST * math.pow(_LOOSEST / _TIGHTEST, index / (_DEADLINES - 1))
        plan = planner.plan(Goal(deadline_ms))
        misses += plan.feasible and latencies_ms[plan.clocks] > deadline_ms
        refusals += not plan.feasible
        overs.append(
            energies_mj[plan.clocks] / min(mj for each, mj in energies_mj.items() if latencies_ms[each] <= deadline_ms)
            - 1
        )
    measured = {point.clocks for point in profile.points}
    unseen = [typical_ms[clocks] > row.bound_ms for clocks, row in rows.items() if clocks not in measured]
    worst = max(abs(math.log(row.latency_ms / typical_ms[clocks])) for clocks, row in rows.items())
    return Score(len(measured), misses, refusals, fmean(overs), fmean(unseen or [0]), math.exp(worst))
