"""What is known about one model on one board. This is a stored format: see docs/reference/profiles.md."""

from __future__ import annotations

import math
from typing import List, Literal, NamedTuple, Optional

from pydantic import Field, field_validator, model_validator

from governor.base.names import NAME_PATTERN
from governor.model.background import Background
from governor.model.clocks import AXIS_NAMES, UNSET, Clocks, Steps
from governor.model.fitted import Fitted
from governor.model.forms import LatencyTerms, PowerTerms
from governor.model.lag import Lag
from governor.model.paper import PaperFit
from governor.model.quantities import LATENCY_LIMITS_MS as LATENCY_LIMITS_MS
from governor.model.quantities import POWER_LIMITS_W as POWER_LIMITS_W
from governor.model.quantities import RATE_LIMITS_MHZ as RATE_LIMITS_MHZ
from governor.model.quantities import Compute as Compute
from governor.model.record import Record

PROFILE_VERSION = 2

MAX_POINTS = 5_000
MAX_STOCK_RUNS = 16
MAX_STEPS = 50_000  # all combinations of the measured rates, which a planner may tabulate

# In the names of the boards, and of unlisted ones with their chips.
_SLOW_SENSORS = ("xavier", "orin", "tegra194", "tegra234")

Origin = Literal["measured", "imported", "learned", "published"]


class Summary(NamedTuple):
    """Of all the inferences at a point that keeps only some."""

    inferences: int
    mean_ms: float
    p99_ms: float
    p999_ms: float
    max_ms: float


class Point(Record):
    """Raw measurements at one choice of clocks, as read back from the board."""

    emc_mhz: float
    gpu_mhz: float
    cpu_mhz: float
    latencies_ms: List[float] = Field(min_length=1)  # with `thinned`, evenly spaced quantiles
    power_w: Optional[float] = None  # the mean over the whole window, gaps between inferences included
    busy_fraction: float = Field(default=1.0, gt=0, le=1)  # the share of that window spent in inference
    idle_power_w: Optional[float] = None  # at the same clocks with the workload paused
    power_error_w: Optional[float] = Field(default=None, ge=0)  # the standard error of power_w
    idle_error_w: Optional[float] = Field(default=None, ge=0)  # and that of idle_power_w
    thinned: Optional[Summary] = None

    @field_validator("emc_mhz", "gpu_mhz", "cpu_mhz")
    @classmethod
    def _check_rate(cls, rate_mhz: float) -> float:
        return rate_mhz and _within(rate_mhz, RATE_LIMITS_MHZ, "a clock rate", "MHz")

    @field_validator("power_w", "idle_power_w")
    @classmethod
    def _check_power(cls, power_w: float | None) -> float | None:
        return None if power_w is None else _within(power_w, POWER_LIMITS_W, "power", "W")

    @model_validator(mode="after")
    def _check_latencies(self) -> Point:
        for latency_ms in (min(self.latencies_ms), max(self.latencies_ms), *(self.thinned or ())[1:]):
            _within(latency_ms, LATENCY_LIMITS_MS, "latency", "ms")
        if not len(self.latencies_ms) <= self.inferences <= 2**53:
            raise ValueError("thinned has an impossible number of inferences")
        return self

    @property
    def clocks(self) -> Clocks:
        return Clocks(self.emc_mhz, self.gpu_mhz, self.cpu_mhz)

    @property
    def inferences(self) -> int:
        return self.thinned.inferences if self.thinned else len(self.latencies_ms)

    @property
    def mean_ms(self) -> float:
        return self.thinned.mean_ms if self.thinned else math.fsum(self.latencies_ms) / len(self.latencies_ms)

    def percentile_ms(self, percentile: float) -> float:
        """The latency at or just under `percentile`, so that one outlier among few inferences does not set it."""
        rank = percentile / 100 * (len(self.latencies_ms) - 1)
        kept_ms = sorted(self.latencies_ms)[int(rank)]
        if self.thinned and percentile >= 99:
            return max(kept_ms, self.thinned.p999_ms if percentile >= 99.9 else self.thinned.p99_ms)
        return kept_ms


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
    power_lag: Optional[Lag] = None  # of that source, where calibration allowed for one
    background: Optional[Background] = None  # at the top clocks, where calibration found any
    source: Optional[str] = None  # a file's name or a citation
    created: Optional[str] = None  # ISO 8601, UTC

    @property
    def power_trails(self) -> bool:
        """Whether power was read from a slow sensor with no allowance for its lag, as it was for version 1."""
        slow = any(chip in self.board for chip in _SLOW_SENSORS)
        return slow and self.origin == "measured" and self.power_source is not None and self.power_lag is None


class StockRun(Record):
    """The whole board's energy for a frame under the stock governors, measured while a program ran under a goal."""

    deadline_ms: float = Field(gt=0)
    period_ms: float = Field(gt=0)  # from one frame to the next under stock, as measured
    latency_ms: float = Field(gt=0)  # the mean under stock
    energy_mj: float = Field(gt=0)
    error_mj: float = Field(ge=0)  # half the width of its 95% interval
    governed_mj: Optional[float] = Field(default=None, gt=0)  # in that run, to tell whether a later one is alike
    created: Optional[str] = None


class Profile(Record):
    version: Literal[2] = 2
    setup: Setup
    # The range that the measurements cover. Plans stay inside it, or say that they do not.
    lowest: Clocks
    highest: Clocks
    paper: PaperFit
    fitted: Optional[Fitted] = None  # without it, predictions are the seven parameters' alone
    points: List[Point] = Field(default_factory=list, max_length=MAX_POINTS)
    stock: List[StockRun] = Field(default_factory=list, max_length=MAX_STOCK_RUNS)  # the latest last

    @field_validator("version", mode="before")
    @classmethod
    def _migrate(cls, version: object) -> object:
        """Version 2 only adds to version 1."""
        return PROFILE_VERSION if version == 1 else version

    @model_validator(mode="after")
    def _check(self) -> Profile:
        steps = self.measured_steps()
        for name, rates, low, high in zip(Clocks._fields, steps.axes, self.lowest, self.highest):
            if rates != (UNSET,):
                for rate in (rates[0], rates[-1]):
                    _within(rate, RATE_LIMITS_MHZ, name, "MHz")
            if (rates[0], rates[-1]) != (low, high):
                raise ValueError(f"lowest and highest must enclose every {name}")
        if math.prod(map(len, steps.axes)) > MAX_STEPS:
            raise ValueError(f"the measured rates combine to over {MAX_STEPS:,} steps")
        for clocks in (self.lowest, self.highest):
            rates_ghz = paper_rates_ghz(clocks, self.setup.compute)
            _plausible(1000 * self.paper.latency_s(*rates_ghz), self.paper.power_w(*rates_ghz), "paper")
        if self.fitted:
            self._check_fitted(self.fitted)
        return self

    def _check_fitted(self, fitted: Fitted) -> None:
        if not self.points or len(fitted.at_points) != len(self.points):
            raise ValueError("fitted.at_points does not match points")
        if [(rates[0], rates[-1]) for rates in fitted.node_rates_mhz] != list(zip(self.lowest, self.highest)):
            raise ValueError("fitted.node_rates_mhz must run from lowest to highest")
        latency_ms = LatencyTerms(**fitted.latency.terms).at(1.0, 1.0, 1.0)
        _plausible(latency_ms, PowerTerms(**fitted.power.terms).at(1.0, 1.0, 1.0, 1.0, 1.0), "fitted")

    @property
    def left_to_stock(self) -> tuple[str, ...]:
        """The clocks that governor did not set as it measured. Other people's figures do not say how theirs ran."""
        ours = self.setup.origin in ("measured", "learned")
        return tuple(name for name, high in zip(AXIS_NAMES, self.highest) if ours and not high)

    @property
    def knows_power(self) -> bool:
        """In watts of a board, and not only well enough to rank the steps."""
        return self.fitted is None or self.fitted.power_basis == "measured"

    @property
    def given_idle_w(self) -> float | None:
        """The one figure for all clocks that the fit was given in place of measurements."""
        given = self.fitted if self.fitted and self.fitted.idle_basis == "given" else None
        return given.idle_power.terms.get("static_w") if given else None

    def measured_steps(self) -> Steps:
        """Every rate that was measured; the range's ends for a profile with no measurements."""
        return Steps.spanning([self.lowest, self.highest, *(point.clocks for point in self.points)])


def paper_rates_ghz(clocks: Clocks, compute: Compute) -> tuple[float, float]:
    """The m and g to give a PaperFit; 1 GHz stands for a clock that was never recorded."""
    return clocks.emc_mhz / 1000 or 1.0, (clocks.cpu_mhz if compute == "cpu" else clocks.gpu_mhz) / 1000 or 1.0


def _within(value: float, limits: tuple[float, float], name: str, unit: str) -> float:
    if not limits[0] <= value <= limits[1]:
        raise ValueError(f"{name} of {value:g} {unit} is not between {limits[0]:g} and {limits[1]:g}")
    return value


def _plausible(latency_ms: float, power_w: float, name: str) -> None:
    # A formula may stray from the measurements, so its limits are wider than theirs.
    _within(latency_ms, (LATENCY_LIMITS_MS[0] / 1000, LATENCY_LIMITS_MS[1] * 1000), f"{name}: a latency", "ms")
    _within(power_w, (POWER_LIMITS_W[0] / 1000, POWER_LIMITS_W[1] * 1000), f"{name}: a power", "W")
