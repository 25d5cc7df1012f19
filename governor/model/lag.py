"""How a power sensor's readings trail the true power. Part of a stored format: see docs/reference/profiles.md."""

from __future__ import annotations

from pydantic import Field

from governor.model.record import Record

LONGEST_LAG_S = 30.0


class Lag(Record):
    """A running average, followed by a plain mean over a window. Most sensors are nearly one or the other."""

    time_constant_s: float = Field(default=0.0, ge=0, le=LONGEST_LAG_S)
    window_s: float = Field(default=0.0, ge=0, le=LONGEST_LAG_S)
    measured: bool = True  # if not, it is a time that was waited out

    @property
    def mean_s(self) -> float:
        """The mean age of the power that a reading tells of."""
        return self.time_constant_s + self.window_s / 2

    @property
    def stale_s(self) -> float:
        """How long a reading may tell only of the time before a step: a window's mean can stand for as long again."""
        return self.window_s * (2 if self.measured else 1)

    @property
    def settling_s(self) -> float:
        """Until a reading has covered 95% of a step."""
        return 3 * self.time_constant_s + self.stale_s

    def __str__(self) -> str:
        if self.measured:
            return f"{1000 * self.mean_s:.0f} ms, measured and allowed for"
        return f"not found; {self.settling_s:.2g} s was waited after each change"
