"""The topics and what is sent on them. These are public formats: see docs/reference/fleet.md."""

from __future__ import annotations

from typing import List, Literal, NamedTuple, Optional, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from typing_extensions import Annotated

from governor.base.errors import InputError
from governor.base.names import NAME_PATTERN
from governor.base.problems import describe_problems
from governor.fleet.assignment import check_device_name
from governor.model.plan import LONGEST_MS, SHORTEST_MS

MAX_MESSAGE_BYTES = 8192
MOST_STEPS = 16
MOST_SERVERS = 16
LAST_NUMBER = 2**53
LONGEST_LIFETIME_S = 3600
# Each message is sent again this often within its lifetime, so that one may be lost.
RENEWALS = 3
# A figure is reported anew only once it has moved this much, so that noise does not stir the whole fleet.
DRIFT = 0.1

# The limits lie far outside any real device, and inside what the solver's arithmetic can hold.
Name = Annotated[str, Field(pattern=NAME_PATTERN)]
Sentence = Annotated[str, Field(pattern=r"^[ -~]{0,300}$")]
Duration = Annotated[float, Field(ge=SHORTEST_MS, le=LONGEST_MS)]
Delay = Annotated[float, Field(ge=0, le=LONGEST_MS)]
Power = Annotated[float, Field(ge=0, le=1e3)]
TxPower = Annotated[float, Field(ge=1e-6, le=1e3)]
Energy = Annotated[float, Field(ge=0, le=1e11)]
PathLoss = Annotated[float, Field(gt=0, le=400)]
Number = Annotated[int, Field(ge=0, le=LAST_NUMBER)]
Lifetime = Annotated[int, Field(ge=1, le=LONGEST_LIFETIME_S)]


class _Table(BaseModel):
    """Unknown keys are passed over, so that a later release may add some."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)


class Message(_Table):
    version: Literal[1] = 1
    lifetime_s: Lifetime


class Step(_Table):
    bound_ms: Delay
    energy_mj: Energy  # a period, if the task has one


class Link(_Table):
    rate_mbit_s: Optional[float] = Field(default=None, ge=1e-6, le=1e9)  # with the whole link to itself
    round_trip_ms: Optional[Delay] = None
    server_ms: Optional[Delay] = None
    request_bytes: Optional[float] = Field(default=None, ge=1, le=1e12)
    reply_bytes: Optional[float] = Field(default=None, ge=0, le=1e12)
    send_power_w: Optional[Power] = None
    wait_power_w: Optional[Power] = None
    longest_trip_ms: Optional[Delay] = None  # for which its Router would send frames


class Task(_Table):
    model: Name
    deadline_ms: Duration  # or less, if a frame must make way for the next sooner
    period_ms: Optional[Duration] = None
    fps: Optional[float] = Field(default=None, ge=0, le=1e6)
    rest_power_w: Power = 0.0
    steps: List[Step] = Field(default_factory=list, max_length=MOST_STEPS)
    link: Link = Link()


class Radio(_Table):
    power_w: TxPower = 1.0  # now
    # Both are given only by a device that can set its power.
    min_w: Optional[TxPower] = None
    max_w: Optional[TxPower] = None
    path_loss_db: Optional[PathLoss] = None

    @model_validator(mode="after")
    def _is_a_range(self) -> Radio:
        if (self.min_w is None) != (self.max_w is None) or (self.min_w or 0) > (self.max_w or 0):
            raise ValueError("min_w and max_w must both be given, in that order")
        return self


class Report(Message):
    """From a device."""

    agent: Name  # differs for each process, which shows up two devices with one name
    simulated: bool = False
    servers: List[Name] = Field(default_factory=list, max_length=MOST_SERVERS)
    radio: Radio = Radio()
    task: Optional[Task] = None
    plan: Optional[Number] = None  # the one that it follows
    offloaded_share: Optional[float] = Field(default=None, ge=0, le=1)
    problem: Optional[Sentence] = None


class Decision(_Table):
    model: Optional[Name] = None
    offload: Optional[bool] = None  # None leaves the device to decide
    reason: Optional[Sentence] = None
    server: Optional[Name] = None  # a name in the device's own config, never an address
    rate_mbit_s: Optional[float] = Field(default=None, gt=0, le=1e12)
    bandwidth_mhz: Optional[float] = Field(default=None, gt=0, le=1e9)
    tx_power_w: Optional[TxPower] = None

    @model_validator(mode="after")
    def _offloading_needs_a_way(self) -> Decision:
        if self.offload and not (self.server and self.rate_mbit_s and self.bandwidth_mhz):
            raise ValueError("a device that offloads needs server, rate_mbit_s and bandwidth_mhz")
        return self


class Part(Message):
    """To a device: its part of a plan."""

    number: Number
    decision: Decision


class Summary(Message):
    """From the coordinator."""

    number: Number
    server_load: float = Field(ge=0)
    server_capacity: float = Field(ge=0)


Kind = TypeVar("Kind", bound=Message)


def decode(kind: type[Kind], payload: bytes) -> Kind:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise InputError(f"It is longer than {MAX_MESSAGE_BYTES} bytes.")
    try:
        return kind.model_validate_json(payload)
    except ValidationError as error:
        raise InputError(f"It is not a version 1 {kind.__name__.lower()}: {describe_problems(error)}.") from None


def sentence(text: object) -> str:
    """Any text, cut down to what a message may carry."""
    return "".join(char if " " <= char <= "~" else "?" for char in str(text)[:300])


def check_topic_name(name: str) -> str:
    if set(name) & set("/+#"):
        raise ValueError("it becomes part of a topic, so it cannot have /, + or #")
    return check_device_name(name)


class Topics(NamedTuple):
    prefix: str

    def report(self, device: str) -> str:
        return f"{self.prefix}/report/{device}"

    def part(self, device: str) -> str:
        return f"{self.prefix}/plan/{device}"

    @property
    def summary(self) -> str:
        return f"{self.prefix}/coordinator"

    @property
    def everything(self) -> list[str]:
        return [self.summary, self.part("+"), self.report("+")]
