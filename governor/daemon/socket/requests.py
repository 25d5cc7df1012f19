"""The parameters of each socket method. Their order is the order for positional parameters."""

from __future__ import annotations

from typing import Optional

from pydantic import BaseModel, ConfigDict, Field, model_validator

from governor.base.names import NAME_PATTERN
from governor.fleet.assignment import SERVER_PATTERN, Assignment
from governor.model.plan import (
    HIGHEST_PERCENTILE,
    HIGHEST_RATE,
    LEAST_LIMIT_W,
    LONGEST_MS,
    LOWEST_PERCENTILE,
    LOWEST_RATE,
    MOST_IN_FLIGHT,
    MOST_LIMIT_W,
    SHORTEST_MS,
    WIDEST_MARGIN_PERCENT,
    Goal,
    Policy,
)
from governor.model.profile import Compute, Profile

_LEAST_WORK, _MOST_WORK = 1e-6, 1e9


class Params(BaseModel):
    # Strict, so that "250" and true are not taken for deadlines.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)


class Named(Params):
    model: str = Field(pattern=NAME_PATTERN)


class SetDeadline(Named):
    deadline_ms: Optional[float] = Field(default=None, ge=SHORTEST_MS, le=LONGEST_MS)
    period_ms: Optional[float] = Field(default=None, ge=SHORTEST_MS, le=LONGEST_MS)
    policy: Optional[Policy] = None
    persist: bool = False
    percentile: Optional[float] = Field(default=None, ge=LOWEST_PERCENTILE, le=HIGHEST_PERCENTILE)
    margin_percent: Optional[float] = Field(default=None, ge=0, le=WIDEST_MARGIN_PERCENT)
    learn: bool = False
    in_flight: Optional[int] = Field(default=None, ge=1, le=MOST_IN_FLIGHT)
    fps: Optional[float] = Field(default=None, ge=LOWEST_RATE, le=HIGHEST_RATE)
    tokens_per_s: Optional[float] = Field(default=None, ge=LOWEST_RATE, le=HIGHEST_RATE)
    power_w: Optional[float] = Field(default=None, ge=LEAST_LIMIT_W, le=MOST_LIMIT_W)
    program: Optional[str] = Field(default=None, pattern=r"^[ -~]{1,500}$")
    compute: Optional[Compute] = None
    compare: bool = False

    @model_validator(mode="after")
    def _check_goal(self) -> SetDeadline:
        rate = self.fps or self.tokens_per_s
        if not (self.deadline_ms or rate or self.power_w):
            raise ValueError("deadline_ms is missing; give it, or fps, tokens_per_s or power_w")
        if self.fps and self.tokens_per_s:
            raise ValueError("give fps or tokens_per_s, and not both")
        if self.power_w and (rate or self.deadline_ms not in (None, LONGEST_MS) or self.policy == "lemma1"):
            raise ValueError("power_w is a goal of its own, with no deadline, rate or policy")
        if self.compare and not self.program:
            raise ValueError("compare needs program")
        return self

    def goal(self, default_percentile: float) -> Goal:
        """A rate gives the period and the deadline, where they are not given themselves."""
        rate, in_flight = self.fps or self.tokens_per_s, self.in_flight or 1
        period_ms = self.period_ms or (rate and 1000 / rate)
        deadline_ms = self.deadline_ms or min(1000 / rate * in_flight if rate else LONGEST_MS, LONGEST_MS)
        percentile, policy = self.percentile or default_percentile, self.policy or "auto"
        return Goal(deadline_ms, period_ms, policy, percentile, self.margin_percent, in_flight, self.power_w)


class Join(Params):
    key: str = Field(max_length=64)


class Begin(Params):
    at_s: Optional[float] = None
    work: float = Field(default=1.0, ge=_LEAST_WORK, le=_MOST_WORK)
    waited_ms: float = Field(default=0.0, ge=0, le=LONGEST_MS)


class Report(Params):
    latency_ms: float = Field(gt=0, le=LONGEST_MS)
    end_s: Optional[float] = None
    work: float = Field(default=1.0, ge=_LEAST_WORK, le=_MOST_WORK)
    abandoned: bool = False
    waited_ms: float = Field(default=0.0, ge=0, le=LONGEST_MS)


class Offloaded(Params):
    took_ms: float = Field(ge=0, le=LONGEST_MS)


class Link(Params):
    """What an application has measured of its way to a server. The daemon only shows it."""

    server: Optional[str] = Field(default=None, pattern=SERVER_PATTERN)
    rate_mbit_s: Optional[float] = Field(default=None, ge=0)
    round_trip_ms: Optional[float] = Field(default=None, ge=0)
    server_ms: Optional[float] = Field(default=None, ge=0)
    request_bytes: Optional[int] = Field(default=None, ge=0, lt=2**53)
    reply_bytes: Optional[int] = Field(default=None, ge=0, lt=2**53)
    send_power_w: Optional[float] = Field(default=None, ge=0)
    wait_power_w: Optional[float] = Field(default=None, ge=0)
    longest_trip_ms: Optional[float] = Field(default=None, ge=0)


class TellLink(Params):
    key: Optional[str] = Field(default=None, max_length=64)
    link: Optional[Link] = None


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
