"""A deadline to plan for, and the answer."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

from governor.model.clocks import Clocks

Policy = Literal["auto", "lemma1"]
DEFAULT_PERCENTILE = 99.0

# What a goal may ask for, whether it comes from a flag, the socket, the config or a fleet.
SHORTEST_MS, LONGEST_MS = 0.001, 86_400_000.0
LOWEST_PERCENTILE, HIGHEST_PERCENTILE = 50, 99.999
WIDEST_MARGIN_PERCENT = 1000
MOST_IN_FLIGHT = 1000
LOWEST_RATE, HIGHEST_RATE = 0.0001, 1e6  # a second
LEAST_LIMIT_W, MOST_LIMIT_W = 0.1, 1000.0


class Goal(NamedTuple):
    deadline_ms: float
    period_ms: float | None = None
    policy: Policy = "auto"
    percentile: float = DEFAULT_PERCENTILE
    margin_percent: float | None = None  # replaces the margin that the profile implies for the percentile
    in_flight: int = 1  # how many frames may overlap
    power_w: float | None = None  # run as fast as this allows; the deadline is then LONGEST_MS

    @property
    def budget_ms(self) -> float:
        """A frame must make way for a later one, so a short period can be a tighter limit than the deadline."""
        return min(self.deadline_ms, self.period_ms * self.in_flight) if self.period_ms else self.deadline_ms


class Continuous(NamedTuple):
    """Lemma 1's answer before rounding."""

    clocks: Clocks
    energy_mj: float

    def to_json(self) -> dict[str, float | None]:
        rates = {axis: round(rate, 1) or None for axis, rate in zip(Clocks._fields, self.clocks)}
        return {**rates, "energy_mj": round(self.energy_mj, 3)}


class Plan(NamedTuple):
    """The predictions are None only for a model that is still being learned."""

    model: str
    goal: Goal
    feasible: bool
    clocks: Clocks
    latency_ms: float | None
    bound_ms: float | None  # latency with the margin
    fastest_ms: float | None  # the shortest deadline that any step keeps
    power_w: float | None
    energy_mj: float | None  # per inference, or per period when the goal has one
    lemma1: Continuous | None
    origin: str | None
    simulated: bool  # the profile was measured on a simulated board
    notes: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "policy": self.goal.policy,
            "deadline_ms": None if self.goal.power_w else self.goal.deadline_ms,
            "power_limit_w": self.goal.power_w,
            "period_ms": self.goal.period_ms,
            "in_flight": self.goal.in_flight,
            "percentile": self.goal.percentile,
            "feasible": self.feasible,
            "clocks": self.clocks.to_json(),
            "latency_ms": _rounded(self.latency_ms),
            "bound_ms": _rounded(self.bound_ms),
            "fastest_ms": _rounded(self.fastest_ms),
            "power_w": _rounded(self.power_w),
            "energy_mj": _rounded(self.energy_mj),
            "lemma1": self.lemma1 and self.lemma1.to_json(),
            "origin": self.origin,
            "simulated": self.simulated,
            "notes": list(self.notes),
        }


def _rounded(value: float | None) -> float | None:
    return value and round(value, 4)
