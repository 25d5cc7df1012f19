"""The parameters of each socket method. Their order is the order for positional parameters."""

from __future__ import annotations

from typing import Optional

from pydantic import BaseModel, ConfigDict, Field

from governor.base.names import NAME_PATTERN
from governor.fleet.assignment import Assignment
from governor.model.plan import (
    HIGHEST_PERCENTILE,
    LONGEST_MS,
    LOWEST_PERCENTILE,
    SHORTEST_MS,
    WIDEST_MARGIN_PERCENT,
    Goal,
    Policy,
)
from governor.model.profile import Profile


class Params(BaseModel):
    # Strict, so that "250" and true are not taken for deadlines.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)


class Named(Params):
    model: str = Field(pattern=NAME_PATTERN)


class SetDeadline(Named):
    deadline_ms: float = Field(ge=SHORTEST_MS, le=LONGEST_MS)
    period_ms: Optional[float] = Field(default=None, ge=SHORTEST_MS, le=LONGEST_MS)
    policy: Optional[Policy] = None
    persist: bool = False
    percentile: Optional[float] = Field(default=None, ge=LOWEST_PERCENTILE, le=HIGHEST_PERCENTILE)
    margin_percent: Optional[float] = Field(default=None, ge=0, le=WIDEST_MARGIN_PERCENT)
    learn: bool = False

    def goal(self, default_percentile: float) -> Goal:
        percentile = self.percentile or default_percentile
        return Goal(self.deadline_ms, self.period_ms, self.policy or "auto", percentile, self.margin_percent)


class Report(Params):
    latency_ms: float = Field(gt=0, le=LONGEST_MS)


class Release(Params):
    model: Optional[str] = Field(default=None, pattern=NAME_PATTERN)
    id: Optional[int] = None


class StoreProfile(Params):
    profile: Profile


class Assign(Params):
    assignment: Optional[Assignment] = None


class Rates(Params):
    emc_mhz: Optional[float] = Field(default=None, gt=0)
    gpu_mhz: Optional[float] = Field(default=None, gt=0)
    cpu_mhz: Optional[float] = Field(default=None, gt=0)


class RigPin(Params):
    clocks: Optional[Rates] = None


class RigRead(Params):
    wait_s: float = Field(default=0.0, ge=0, le=5)
