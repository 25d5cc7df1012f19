"""What is known about one model on one board. This is a stored format: see docs/profiles.md."""

from __future__ import annotations

from typing import List, Literal, Optional

from pydantic import Field, PositiveFloat

from governor.model.clocks import Clocks, Steps
from governor.model.paper import PaperFit
from governor.model.record import Record
from governor.names import NAME_PATTERN

PROFILE_VERSION = 1

Origin = Literal["measured", "imported", "learned", "published"]
Compute = Literal["gpu", "cpu"]


class Point(Record):
    """Raw measurements at one choice of clocks, as read back from the board."""

    emc_mhz: float = Field(ge=0)
    gpu_mhz: float = Field(ge=0)
    cpu_mhz: float = Field(ge=0)
    latencies_ms: List[PositiveFloat] = Field(min_length=1)
    power_w: Optional[PositiveFloat] = None  # the mean over the whole window, gaps between inferences included
    busy_fraction: float = Field(default=1.0, gt=0, le=1)  # the share of that window spent in inference
    idle_power_w: Optional[PositiveFloat] = None  # at the same clocks with the workload paused
    power_error_w: Optional[float] = Field(default=None, ge=0)  # the standard error of power_w

    @property
    def clocks(self) -> Clocks:
        return Clocks(self.emc_mhz, self.gpu_mhz, self.cpu_mhz)


class Setup(Record):
    """Where the measurements came from."""

    model: str = Field(pattern=NAME_PATTERN)
    board: str = Field(pattern=NAME_PATTERN)
    origin: Origin
    simulated: bool = False
    compute: Compute = "gpu"  # the clock that the paper's g stands for
    release: Optional[str] = None
    power_mode: Optional[str] = None
    runtime: Optional[str] = None
    power_source: Optional[str] = None
    source: Optional[str] = None  # a file's name or a citation
    created: Optional[str] = None  # ISO 8601, UTC


class Profile(Record):
    version: Literal[1] = 1
    setup: Setup
    # The range that the measurements cover. Plans stay inside it, or say that they do not.
    lowest: Clocks
    highest: Clocks
    paper: PaperFit
    points: List[Point] = Field(default_factory=list)

    def measured_steps(self) -> Steps:
        """Every rate that was measured; the range's ends for a profile with no measurements."""
        return Steps.of(*zip(self.lowest, self.highest, *(point.clocks for point in self.points)))
