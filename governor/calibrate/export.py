"""A sweep's raw points as CSV, one row an inference."""

from __future__ import annotations

from pathlib import Path
from typing import Sequence

from governor.base.files import write_atomic
from governor.model.profile import Point

_HEADER = "emc_mhz,gpu_mhz,cpu_mhz,latency_ms,power_w,idle_power_w,busy_fraction\n"


def write_sweep(path: Path, points: Sequence[Point]) -> None:
    rows = (
        (*point.clocks, latency_ms, point.power_w, point.idle_power_w, point.busy_fraction)
        for point in points
        for latency_ms in point.latencies_ms
    )
    write_atomic(
        path, _HEADER + "".join(",".join(f"{cell:.7g}" if cell else "" for cell in row) + "\n" for row in rows)
    )
