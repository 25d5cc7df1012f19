"""What fitting adds to the seven parameters. Part of a stored format: see docs/reference/profiles.md."""

from __future__ import annotations

import math
from typing import Dict, List, Literal, NamedTuple, Optional, Tuple

from pydantic import Field, model_validator

from governor.model.forms import LatencyTerms, PowerTerms, term_limits
from governor.model.record import Record

MAX_CORRECTION = 30.0
_MAX_MULTIPLE = 1e12

IdleBasis = Literal["measured", "inferred", "given", "assumed"]


class Local(NamedTuple):
    """What holds at one step. The first three are logs of the best estimate over the formula's value."""

    latency: float
    power: float
    idle_power: float
    error: float  # the standard error of the typical latency, in logs
    spread: float  # the scale of single inferences about the typical latency, in logs


class Tail(NamedTuple):
    """How many times a step's spread, and its error, reach a percentile."""

    percentile: float
    spreads: float
    errors: float


class Errors(Record):
    """Relative errors at points that were left out of the fit."""

    median_percent: float = Field(ge=0)
    worst_percent: float = Field(ge=0)


class Formula(Record):
    form: str = Field(pattern=r"^[a-z]{1,20}$")
    terms: Dict[str, float]
    errors: Optional[Errors] = None  # of this form with its corrections
    form_errors: Dict[Literal["paper", "overlap", "layered", "voltage", "rich"], Errors] = Field(default_factory=dict)


class Fitted(Record):
    latency: Formula
    power: Formula
    idle_power: Formula
    power_basis: Literal["measured", "assumed"]
    idle_basis: IdleBasis
    spread_measured: bool
    tails: List[Tail] = Field(min_length=2)
    at_points: List[Local]  # in the order of the profile's points
    node_rates_mhz: Tuple[List[float], List[float], List[float]]  # EMC, GPU and CPU
    at_nodes: List[Local]  # for steps that were not measured; the CPU rate changes fastest

    @model_validator(mode="after")
    def _check(self) -> Fitted:
        _check_terms(self.latency, LatencyTerms._fields)
        _check_terms(self.power, PowerTerms._fields)
        _check_terms(self.idle_power, PowerTerms._fields)
        if len(self.at_nodes) != math.prod(map(len, self.node_rates_mhz)):
            raise ValueError("at_nodes does not match node_rates_mhz")
        if not all(rates and rates == sorted(set(rates)) for rates in self.node_rates_mhz):
            raise ValueError("node_rates_mhz must ascend")
        for local in (*self.at_points, *self.at_nodes):
            if max(map(abs, local)) > MAX_CORRECTION or min(local.error, local.spread) < 0:
                raise ValueError("a correction is out of range")
        percentiles = [tail.percentile for tail in self.tails]
        if percentiles != sorted(set(percentiles)) or percentiles[-1] >= 100:
            raise ValueError("the percentiles of tails must ascend, below 100")
        if not all(0 <= value <= _MAX_MULTIPLE for tail in self.tails for value in tail):
            raise ValueError("a tail is out of range")
        return self


def _check_terms(formula: Formula, names: tuple[str, ...]) -> None:
    for name, value in formula.terms.items():
        if name not in names:
            raise ValueError(f"{name[:40]!a} is not a term of its formula")
        low, high = term_limits(name)
        if not low <= value <= high:
            raise ValueError(f"{name} must be from {low:g} to {high:g}")
