"""Prometheus metrics, as a file for node_exporter's textfile collector."""

from __future__ import annotations

import asyncio
import contextlib
import logging
from pathlib import Path
from typing import Any, Awaitable, Callable, Iterable, Iterator, Optional, Tuple

from governor.base.errors import GovernorError
from governor.base.files import write_atomic
from governor.daemon.holds import Holds

log = logging.getLogger(__name__)

INTERVAL_S = 5.0

Sample = Tuple[str, Optional[float]]

# Name, key in a hold's status, factor to Prometheus's base unit, and help.
_HOLD_METRICS = (
    ("deadline_seconds", "deadline_ms", 1e-3, "The deadline."),
    ("latency_p50_seconds", "p50_ms", 1e-3, "Median of recent reported latencies."),
    ("latency_p99_seconds", "p99_ms", 1e-3, "99th percentile of recent reported latencies."),
    ("reports_total", "reports", 1, "Inferences reported."),
    ("misses_total", "misses", 1, "Reported inferences that missed the deadline."),
    ("frames_per_second", "fps", 1, "The rate of recent frames."),
    ("measured_energy_joules", "energy_mj_measured", 1e-3, "The board's measured energy for each recent frame."),
    ("feasible", "feasible", 1, "1 if the deadline is predicted to be kept."),
    ("slowdown_ratio", "slowdown", 1, "Reported latency over the profile's."),
    ("predicted_energy_joules", "energy_mj", 1e-3, "Predicted energy per inference, or per period."),
)


def render(status: dict[str, Any]) -> str:
    # Names are limited to characters that need no escaping in a label.
    board = f'board="{status["board"]}",simulated="{str(status["simulated"]).lower()}"'
    clocks = [(f'clock="{axis[:3]}"', rate and rate * 1e6) for axis, rate in status["clocks"].items()]
    lines = [
        *_family("info", "The board and the release.", [(f'{board},version="{status["version"]}"', 1)]),
        *_family("holds", "Holds in force.", [("", len(status["holds"]))]),
    ]
    # With no hold the file is not refreshed, so it keeps no reading that would go stale.
    if status["holds"]:
        lines += _family("clock_hertz", "Clock rates as read back.", clocks)
        lines += _family("power_watts", "The module's power.", [("", status["power_w"])])
        lines += _family("temperature_celsius", "The hottest zone.", [("", status["temperature_c"])])
        lines += _family("throttled", "1 if a clock runs below its pin.", [("", bool(status["throttled"]))])
    for name, key, factor, meaning in _HOLD_METRICS:
        samples = [
            (f'hold="{hold["id"]}",model="{hold["model"]}"', hold[key] and hold[key] * factor)
            for hold in status["holds"]
        ]
        lines += _family(f"hold_{name}", meaning, samples)
    return "".join(f"{line}\n" for line in lines)


def _family(name: str, meaning: str, samples: Iterable[Sample]) -> Iterator[str]:
    present = [(labels, value) for labels, value in samples if value is not None]
    if present:
        yield f"# HELP governor_{name} {meaning}"
        yield f"# TYPE governor_{name} {'counter' if name.endswith('_total') else 'gauge'}"
    for labels, value in present:
        yield f"governor_{name}{f'{{{labels}}}' if labels else ''} {float(value):.12g}"


async def publish(path: Path, status: Callable[[], Awaitable[dict[str, Any]]], holds: Holds) -> None:
    """Write the file every few seconds while anything is held and once after; remove it when cancelled."""
    complained, added = False, asyncio.Event()
    holds.on_added = added.set
    try:
        while True:
            was_held = bool(holds.by_id)
            added.clear()
            try:
                await asyncio.get_running_loop().run_in_executor(None, write_atomic, path, render(await status()))
                complained = False
            except GovernorError as error:
                if not complained:
                    log.warning("No metrics: %s", error)
                complained = True
            await (asyncio.sleep(INTERVAL_S) if was_held else added.wait())
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
