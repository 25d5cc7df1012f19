"""One device's part of a fleet plan, as the daemon keeps it for the application. The daemon imports this: no NumPy."""

from __future__ import annotations

import unicodedata
from typing import Optional

from pydantic import Field, field_validator, model_validator

from governor.base.names import NAME_PATTERN
from governor.model.plan import (
    DEFAULT_PERCENTILE,
    HIGHEST_PERCENTILE,
    LONGEST_MS,
    LOWEST_PERCENTILE,
    SHORTEST_MS,
    WIDEST_MARGIN_PERCENT,
    Goal,
    Policy,
)
from governor.model.record import Record

_MAX_NAME_LENGTH = 64
# Printable ASCII, as it reaches terminals. The daemon only passes it on.
SERVER_PATTERN = r"^https?://[!-~]{1,500}$"


def composed(name: str) -> str:
    """macOS may store an accent apart from its letter; the name that people see is the same."""
    return unicodedata.normalize("NFC", name)


def check_device_name(name: str) -> str:
    """Wider than a model's name, as it never becomes a path; it does reach terminals and logs."""
    if not (0 < len(name) <= _MAX_NAME_LENGTH and name.isprintable() and name == name.strip()):
        raise ValueError(f"use 1 to {_MAX_NAME_LENGTH} printable characters, with no space at either end")
    return composed(name)


class Assignment(Record):
    device: str
    model: str = Field(pattern=NAME_PATTERN)
    offload: bool
    deadline_ms: float = Field(ge=SHORTEST_MS, le=LONGEST_MS)
    # For the hold of a device that infers locally.
    policy: Policy = "auto"
    percentile: float = Field(default=DEFAULT_PERCENTILE, ge=LOWEST_PERCENTILE, le=HIGHEST_PERCENTILE)
    margin_percent: Optional[float] = Field(default=None, ge=0, le=WIDEST_MARGIN_PERCENT)
    # For the application of a device that offloads.
    bandwidth_mhz: float = Field(default=0.0, ge=0)
    tx_power_w: float = Field(default=0.0, ge=0)
    rate_mbit_s: Optional[float] = Field(default=None, gt=0)  # uploads are paced to it
    server: Optional[str] = Field(default=None, pattern=SERVER_PATTERN)
    # On this device's own clock. An assignment that expires is live: it is never saved, and makes no hold.
    expires_unix_s: Optional[float] = Field(default=None, ge=0)

    _check_device = field_validator("device")(check_device_name)

    @model_validator(mode="after")
    def _offloading_needs_a_link(self) -> Assignment:
        if self.offload and not (self.rate_mbit_s or (self.bandwidth_mhz and self.tx_power_w)):
            raise ValueError("a device that offloads needs bandwidth_mhz and tx_power_w above zero, or rate_mbit_s")
        return self

    def goal(self) -> Goal:
        return Goal(self.deadline_ms, None, self.policy, self.percentile, self.margin_percent)
