"""What calibration and benchmarks need from a board: set its clocks, and record what happens."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from governor.model.clocks import Clocks, Steps

# A read that waits, and for no longer than this, also gives the GPU's load. Others do not, as it keeps the GPU on.
GLANCE_S = 0.02


class Inference(NamedTuple):
    end_s: float  # board time, which on a real board is CLOCK_MONOTONIC
    latency_ms: float


class PowerSample(NamedTuple):
    at_s: float  # when it was read; the value trails the true power by the sensor's lag
    power_w: float


class Recording(NamedTuple):
    """All that was recorded since the previous read."""

    now_s: float
    power: list[PowerSample]
    reports: list[Inference]  # from applications that hold the rig's model
    throttled: tuple[str, ...]  # clocks seen below their pin, changed by another program, or moved for a device
    live_pids: list[int]  # one for each connected application that holds the model; 0 if it is not visible
    live_deadline_ms: float | None  # the tightest of their deadlines
    gpu_load: float | None = None  # from 0 to 1, after a wait of up to GLANCE_S on a board that shows it


class RigInfo(NamedTuple):
    board: str
    simulated: bool
    release: str | None
    power_mode: str | None
    power_source: str | None  # None on a board with no sensor
    power_interval_s: float


class Rig(Protocol):
    @property
    def info(self) -> RigInfo: ...

    def steps(self) -> Steps:
        """The usable steps now. They shrink when a rate turns out not to hold."""

    def memory_note(self) -> str | None:
        """Which camera, display or other device takes memory steps away now, if any."""

    def pin(self, clocks: Clocks | None) -> Clocks:
        """Set the clocks and return them as read back. None hands them back to the holds or the stock governors."""

    def read(self, wait_s: float = 0.0) -> Recording:
        """Let `wait_s` of board time pass, at most 5 s, and collect the recording."""
