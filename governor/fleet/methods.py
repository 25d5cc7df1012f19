"""The methods by name, and how each sets the clocks of a device that infers locally."""

from __future__ import annotations

from typing import Literal, NamedTuple

from governor.model.plan import Policy

Scaled = Literal["all", "compute", "none"]  # which clocks may leave their top


class ClockRule(NamedTuple):
    policy: Policy
    scaled: Scaled


METHODS = {
    "best": ClockRule("auto", "all"),
    "algorithm1": ClockRule("lemma1", "all"),
    "random": ClockRule("lemma1", "all"),
    "compute-only": ClockRule("auto", "compute"),
    "no-dvfs": ClockRule("auto", "none"),
}
