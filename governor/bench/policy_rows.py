"""The rows of a comparison, and what they show."""

from __future__ import annotations

import math
from typing import Any, Iterator, NamedTuple, Protocol, Sequence

from governor.model.clocks import Clocks, Steps
from governor.model.percentile import nearest_rank
from governor.model.plan import Goal
from governor.model.planner import Frontier, Planner
from governor.model.profile import Profile

# The stock GPU governor remembers 2.5 s, so every row first runs for longer than that, uncounted.
_WARM_UP_S = 3.0
_FEWEST_WARM_UP_FRAMES = 10
# Less than this is within the noise of a run.
_TIE = 0.005


class Run(NamedTuple):
    latencies_ms: Sequence[float]
    energy_mj: float | None  # per frame, the gap after it included; None with no power reading
    throttled: bool = False

    def percentile_ms(self, percentile: float) -> float:
        return nearest_rank(self.latencies_ms, percentile)

    def misses(self, goal: Goal) -> int:
        return sum(latency_ms > goal.deadline_ms for latency_ms in self.latencies_ms)

    def keeps(self, goal: Goal) -> bool:
        """A run that falls behind its period does less work, however short its latencies."""
        return self.percentile_ms(goal.percentile) <= goal.deadline_ms and self.percentile_ms(50) <= goal.budget_ms


class Stage(Protocol):
    """A board with the workload on it."""

    def steps(self) -> Steps: ...

    def run_fixed(self, clocks: Clocks | None) -> Run:
        """None is the stock governors."""

    def run_held(self, goal: Goal) -> Run: ...


class PolicyRow(NamedTuple):
    name: str
    clocks: Clocks | None  # None where they move
    run: Run

    def to_json(self, goal: Goal) -> dict[str, Any]:
        run = self.run
        return {
            "name": self.name,
            "clocks": self.clocks and self.clocks.to_json(),
            "energy_mj": run.energy_mj and round(run.energy_mj, 3),
            "p50_ms": round(run.percentile_ms(50), 4),
            "p99_ms": round(run.percentile_ms(99), 4),
            "frames": len(run.latencies_ms),
            "misses": run.misses(goal),
            "keeps_deadline": run.keeps(goal),
            "throttled": run.throttled,
        }


ROW_NAMES = ("stock", "top", "compute-only", "lemma1", "auto")


def warm_up_frames(goal: Goal) -> int:
    return max(_FEWEST_WARM_UP_FRAMES, math.ceil(1000 * _WARM_UP_S / (goal.period_ms or goal.deadline_ms)))


def compare(stage: Stage, profile: Profile, goal: Goal) -> Iterator[PolicyRow]:
    """Yields the rows of ROW_NAMES as each is run."""
    yield PolicyRow("stock", None, stage.run_fixed(None))
    for name, clocks in (("top", stage.steps().top), ("compute-only", compute_only(profile, stage.steps(), goal))):
        yield PolicyRow(name, clocks, stage.run_fixed(clocks))
    yield PolicyRow("lemma1", None, stage.run_held(goal._replace(policy="lemma1")))
    yield PolicyRow("auto", None, stage.run_held(goal._replace(policy="auto")))


def compute_only(profile: Profile, steps: Steps, goal: Goal) -> Clocks:
    """Memory stays at the top. The GPU and CPU get the same profile, margin and search as `auto` has."""
    planner = Planner(profile, steps)
    rows = (row for row in planner.table(goal).values() if row.clocks.emc_mhz == planner.steps.top.emc_mhz)
    return Frontier(rows, goal.period_ms).cheapest_within(goal.budget_ms).clocks._replace(emc_mhz=steps.top.emc_mhz)


def findings(rows: Sequence[PolicyRow], goal: Goal) -> Iterator[str]:
    """How `auto` fared, in sentences, its losses included."""
    runs = {row.name: row.run for row in rows}
    auto, stock = runs["auto"], runs["stock"]
    if not auto.keeps(goal):
        keepers = ", ".join(name for name, run in runs.items() if run.keeps(goal))
        yield f"auto did not keep the deadline at p{goal.percentile:g}; {keepers or 'no other row'} did."
    if auto.energy_mj and stock.energy_mj:
        change = auto.energy_mj / stock.energy_mj - 1
        caveat = "" if stock.keeps(goal) else ", which did not keep the deadline"
        yield f"auto used {abs(change):.1%} {'more' if change > 0 else 'less'} energy than stock{caveat}."
    for name, run in runs.items():
        if auto.energy_mj and run.energy_mj and run.keeps(goal) and run.energy_mj < auto.energy_mj * (1 - _TIE):
            yield f"auto does not win: {name} kept the deadline with {1 - run.energy_mj / auto.energy_mj:.1%} less."
        if run.throttled:
            yield f"The board was throttled, or another program set its clocks, during {name}."
