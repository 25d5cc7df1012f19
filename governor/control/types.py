"""What the control loop is told, and what it answers."""

from __future__ import annotations

from typing import NamedTuple, Optional, Union

from pydantic import BaseModel, ConfigDict, Field

from governor.control.learning.learner import Findings, Learner
from governor.model.clocks import Bounds
from governor.model.plan import Plan
from governor.model.profile import StockRun


class ControlSettings(BaseModel):
    """The `[control]` table of the config file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)

    power_budget_w: Optional[float] = Field(default=None, gt=0)
    drop_between_frames: bool = True
    quiet_after_s: float = Field(default=10.0, gt=0)
    thermal_margin_c: float = Field(default=3.0, ge=0, le=50)
    exclusive: bool = False  # the board is the holds' alone, so a cap needs no evidence


class Frame(NamedTuple):
    """One report."""

    latency_ms: float
    end_s: float | None = None  # None if the client did not say, so that it may have ended well before
    work: float = 1.0
    abandoned: bool = False
    waited_ms: float = 0.0  # of its deadline that had gone before it began, as in waiting for a server


class Decision(NamedTuple):
    bounds: Bounds | None  # None gives the board back as it was found
    wake_at_s: float | None  # when to ask again if no event comes first
    reason: str


class Notice(NamedTuple):
    """This hold's deadline, or another's, has become impossible or possible again; its client is told."""

    hold_id: int
    plan: Plan


class Wishes(NamedTuple):
    """What a hold asks for besides its goal."""

    whole: bool = False  # it stands for its whole program, whose energy is compared with stock's
    compare: bool = False  # in spells that take turns
    on_cpu: bool = False
    setting: object = None  # what was learned or measured in another no longer holds
    note: str | None = None  # why a stored profile is not used


class Question(NamedTuple):
    """For the search, which runs outside the daemon."""

    hold_id: int
    learner: Learner
    findings: Findings


class Legacy(NamedTuple):
    """What a hold that has ended leaves for its model's profile."""

    findings: Findings | None = None
    stock: StockRun | None = None


class Remark(NamedTuple):
    """A line for the log."""

    text: str
    is_warning: bool = True


Event = Union[Notice, Question, Remark]
