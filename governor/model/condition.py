"""How a board is doing, as the board code reports it to the control loop."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Condition:
    """What a look at the board found, beyond its clocks."""

    temperature_c: float | None = None  # the hottest zone that reads sensibly
    headroom_c: float | None = None  # the least distance of any zone to its throttling trip point
    throttled: tuple[str, ...] = ()  # of "emc", "gpu" and "cpu", those running below their floor
    overwritten: tuple[str, ...] = ()  # those whose settings another program changed since the last look
    over_current_events: int | None = None  # throttlings for drawing too much, since boot; None if not counted
