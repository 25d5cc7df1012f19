"""What inferring on the device costs, from the daemon's own planner."""

from __future__ import annotations

from typing import NamedTuple

from governor.fleet.methods import Scaled
from governor.model.clocks import Clocks, Steps
from governor.model.lemma1 import Solution
from governor.model.plan import Goal
from governor.model.planner import ROUNDING, Planner
from governor.model.profile import Profile


class LocalRun(NamedTuple):
    """The fastest that the method allows, if the deadline cannot be met."""

    clocks: Clocks
    latency_ms: float
    bound_ms: float  # latency with the margin
    energy_mj: float
    feasible: bool


class LocalPlanner:
    """For all the devices that share a profile."""

    def __init__(self, profile: Profile, steps: Steps, scaled: Scaled, continuous: bool) -> None:
        self._planner = Planner(profile, profile.measured_steps() if continuous else steps)
        if scaled != "all":
            # From the planner's steps rather than the board's: the top is the highest rate that the profile covers.
            self._planner = Planner(profile, _restricted(self._planner.steps, scaled, profile.setup.compute))
        self.setup = profile.setup
        self._continuous = continuous
        self._least_energy = self._planner.solver.optimum()

    def run(self, goal: Goal) -> LocalRun:
        if self._continuous:
            factor = 1 + (goal.margin_percent or 0) / 100
            solution = self._solve(goal, goal.deadline_ms / factor / 1000)
            clocks = self._planner.clocks_of(solution)
            latency_ms, energy_mj = 1000 * solution.latency_s, 1000 * solution.energy_j
            bound_ms = latency_ms * factor
        else:
            row = self._planner.choose(goal)
            clocks, latency_ms, bound_ms, energy_mj = row.clocks, row.latency_ms, row.bound_ms, row.energy_mj()
        return LocalRun(clocks, latency_ms, bound_ms, energy_mj, bound_ms <= goal.deadline_ms * ROUNDING)

    def notes(self, goal: Goal) -> tuple[str, ...]:
        """What the profile's predictions rest on."""
        notes = self._planner.plan(goal).notes
        return (*notes, "Calibrated on a simulated board.") if self.setup.simulated else notes

    def _solve(self, goal: Goal, deadline_s: float) -> Solution:
        if goal.policy == "auto" and self._least_energy.latency_s <= deadline_s:
            return self._least_energy
        # The lemma is far quicker than the search, and is the optimum unless it had to raise a clock to its minimum.
        lemma = self._planner.solver.lemma1(deadline_s)
        if goal.policy == "lemma1" or lemma.latency_s * ROUNDING >= deadline_s:
            return lemma
        return self._planner.solver.optimum(deadline_s)


def _restricted(steps: Steps, scaled: Scaled, compute: str) -> Steps:
    if scaled == "none":
        return Steps.of(*(rates[-1:] for rates in steps.axes))
    return Steps(steps.emc_mhz[-1:], steps.gpu_mhz, steps.cpu_mhz if compute == "cpu" else steps.cpu_mhz[-1:])
