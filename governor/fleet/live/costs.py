"""From the devices' reports to the solver's terms."""

from __future__ import annotations

import math
import statistics
from typing import NamedTuple, Sequence

import numpy as np

from governor.fleet.live.config import CoordinatorConfig
from governor.fleet.live.messages import DRIFT, Radio, Report, Task
from governor.fleet.radio import Floats, Links, Mask, snr_of_one_watt
from governor.model.planner import ROUNDING

# A device keeps its share while that is this close to the best one. So much of the band and of each frame's time is
# held back, which lets all of them be off at once.
SHARE_TOLERANCE = 0.1
# In nats a second a hertz. A link that is faster is planned at this, since the solver's floats would overflow.
_HIGHEST_EFFICIENCY = 200.0
_LEAST_SEND_W = 1e-3


class Costs(NamedTuple):
    """One entry a device."""

    links: Links
    local_j: Floats  # without what the board draws either way
    needy: Mask  # too slow locally
    load: Floats  # seconds of the server's time a second


def obstacle(report: Report, server: str) -> str | None:
    """Why this device cannot be planned for."""
    task = report.task
    if task is None:
        return "No application there can offload."
    if server not in report.servers:
        return f"Its config does not list the server {server}."
    if not task.steps:
        return f"It has no profile of {task.model} yet."
    if not (task.link.request_bytes and (task.link.rate_mbit_s or report.radio.path_loss_db)):
        return "Its link has not been measured yet."
    return None


def costs_of(devices: Sequence[tuple[Task, Radio]], config: CoordinatorConfig) -> Costs:
    measured_ms: dict[str, list[float]] = {}
    for task, _ in devices:
        if task.link.server_ms is not None:
            measured_ms.setdefault(task.model, []).append(task.link.server_ms)
    usual_ms = {model: statistics.median(values) for model, values in measured_ms.items()}
    rows = [_row(task, radio, config, usual_ms.get(task.model, 0.0)) for task, radio in devices]
    *link_columns, local_j, needy, load = np.array(rows, dtype=float).T
    return Costs(Links.from_columns(*link_columns), local_j, needy > 0, load)


def _row(task: Task, radio: Radio, config: CoordinatorConfig, usual_server_ms: float) -> tuple[float, ...]:
    link = task.link
    fastest = min(task.steps, key=lambda step: step.bound_ms)
    in_time = [step.energy_mj for step in task.steps if step.bound_ms <= task.deadline_ms * ROUNDING]
    frame_mj = min(in_time, default=fastest.energy_mj)
    # The Router has the last word on what is in time. Until it has spoken, a fallback must fit after the trip.
    longest_ms = link.longest_trip_ms
    if longest_ms is None:
        longest_ms = task.deadline_ms - (fastest.bound_ms if in_time else 0.0)
    allowed_ms = min(longest_ms, task.deadline_ms) / (1 + SHARE_TOLERANCE)

    server_ms = usual_server_ms if link.server_ms is None else link.server_ms
    reply_ms = 8e-3 * link.reply_bytes / link.rate_mbit_s if link.reply_bytes and link.rate_mbit_s else 0.0
    wait_ms = server_ms + (link.round_trip_ms or 0.0) + reply_ms
    wait_w = task.rest_power_w if link.wait_power_w is None else link.wait_power_w
    # With a period, the board is on for all of it wherever the frame runs: only what is drawn beyond that differs.
    local_mj = max(frame_mj - task.rest_power_w * (task.period_ms or 0.0), 0.0)
    board_w = 0.0 if task.period_ms else wait_w

    now_w = radio.power_w
    if radio.min_w is None and link.send_power_w is not None and link.rate_mbit_s:
        # Each is reported only to within its drift, so a smaller difference means nothing.
        now_w = max(link.send_power_w - wait_w, DRIFT * wait_w, _LEAST_SEND_W)
    fps = task.fps or 1000 / (task.period_ms or task.deadline_ms)
    return (
        link.request_bytes or 0.0,
        _snr_per_w(link.rate_mbit_s, now_w, radio, config),
        allowed_ms / 1000,
        wait_ms / 1000,
        board_w,
        radio.min_w or now_w,
        radio.max_w or now_w,
        local_mj / 1000,
        not in_time,
        fps * server_ms / 1000,
    )


def _snr_per_w(rate_mbit_s: float | None, power_w: float, radio: Radio, config: CoordinatorConfig) -> float:
    """A measured rate replaces the path loss: it is what the whole band carries at the present power."""
    if rate_mbit_s is None:
        return float(snr_of_one_watt(np.array(radio.path_loss_db), config.noise_dbm))
    return math.expm1(min(math.log(2) * rate_mbit_s / config.bandwidth_mhz, _HIGHEST_EFFICIENCY)) / power_w
