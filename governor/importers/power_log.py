"""Power readings from a log, whichever tool wrote it."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Iterable, NamedTuple, Sequence

from governor.base.errors import InputError
from governor.importers.instants import describe_instant
from governor.importers.settling import is_drifting, settled_part
from governor.model.clocks import Clocks

if TYPE_CHECKING:
    from governor.model.profile import Point


class MeanPower(NamedTuple):
    power_w: float
    error_w: float | None  # the standard error; one reading has none
    readings: int
    settled: bool  # False if the readings were still on their way to another value

    @classmethod
    def of(cls, runs_w: Sequence[Sequence[float]]) -> MeanPower | None:
        """Each run of readings follows a change, so its first ones may trail behind and are then left out."""
        powers_w = [power_w for run_w in runs_w for power_w in settled_part(run_w)]
        if not powers_w:
            return None
        count, mean_w = len(powers_w), fmean(powers_w)
        squares = sum((power_w - mean_w) ** 2 for power_w in powers_w)
        return cls(
            mean_w,
            math.sqrt(squares / (count - 1) / count) if count > 1 else None,
            count,
            not is_drifting(max(runs_w, key=len)),
        )

    def onto(self, point: Point) -> Point:
        return point.model_copy(update={"power_w": self.power_w, "power_error_w": self.error_w or None})


class BoardState(NamedTuple):
    """What tegrastats or jtop shows beside a reading."""

    clocks: Clocks  # as measured, so a little off; UNSET where the line has no rate
    gpu_percent: int | None  # its load


def _floats() -> array[float]:
    return array("d")


@dataclass
class PowerLog:
    path: Path
    kind: str  # "tegrastats" or "meter"
    powers_w: array[float] = field(default_factory=_floats)
    times_s: array[float] = field(default_factory=_floats)  # ascending; empty if the log has no times
    states: list[BoardState] = field(default_factory=list)  # empty for a meter that shows no GPU load
    warnings: list[str] = field(default_factory=list)
    untimed: str = "does not have a time on every line"  # why it has no times

    def mean_power(self, windows_s: Iterable[tuple[float, float]]) -> MeanPower | None:
        """Over the readings inside the (start, end) windows; None if there are none."""
        return self.mean_of(self.runs_within(windows_s))

    def mean_of(self, runs: Iterable[Sequence[int]]) -> MeanPower | None:
        return MeanPower.of([[self.powers_w[index] for index in run] for run in runs])

    def runs_within(self, windows_s: Iterable[tuple[float, float]]) -> list[Sequence[int]]:
        """The indices of the readings inside the windows, in runs without a gap."""
        if not self.times_s:
            raise InputError(
                f"{self.path} {self.untimed}.",
                "Keep one recording in a file, and stamp its lines like this: "
                'sudo tegrastats | while read -r line; do echo $(date +%s.%N) "$line"; done > FILE',
            )
        runs: list[range] = []
        for start_s, end_s in sorted(windows_s):
            first, end = bisect_left(self.times_s, start_s), bisect_right(self.times_s, end_s)
            if runs and first <= runs[-1].stop:
                runs[-1] = range(runs[-1].start, max(end, runs[-1].stop))
            elif first < end:
                runs.append(range(first, end))
        return list(runs)

    def describe_span(self) -> str:
        return describe_span(self.times_s[0], self.times_s[-1])


def describe_span(start_s: float, end_s: float) -> str:
    return f"{describe_instant(start_s)} to {describe_instant(end_s)}"
