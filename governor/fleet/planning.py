"""From a scenario and a method to a plan. The plan is a stored format: see docs/reference/fleet.md."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from governor.fleet import equal_shares, joint
from governor.fleet.local import LocalPlanner, LocalRun
from governor.fleet.methods import METHODS
from governor.fleet.plan_file import PLAN_VERSION
from governor.fleet.planners import Planners
from governor.fleet.radio import NO_TIME_S, Floats, Indices, Links
from governor.fleet.scenario import Device, Scenario
from governor.model.plan import Goal

_CONTINUOUS_NOTE = (
    "Continuous clocks come from the seven-parameter fit, with no measured spread; no board can set them."
)
_LEFT_OUT_IF_ZERO = {
    "server_ms": "the server is taken to answer in no time",
    "board_power_w": "an offloaded frame costs only the radio's energy, while a local one costs the whole board's",
}


def make_plan(scenario: Scenario, planners: Planners, method: str, seed: int) -> dict[str, Any]:
    rule, devices = METHODS[method], scenario.devices
    device_planners = [planners.get(device, rule.scaled) for device in devices]
    goals = [Goal(d.deadline_ms, None, rule.policy, scenario.percentile, scenario.margin_percent) for d in devices]
    runs = [planner.run(goal) for planner, goal in zip(device_planners, goals)]
    links = Links.of(devices, scenario.noise_dbm)
    offloading, shares_hz, lower_bound_j = _divide(links, 1e6 * scenario.bandwidth_mhz, runs, method, seed)

    parts = [_local_part(*entry) for entry in zip(devices, device_planners, runs)]
    sends = (values.tolist() for values in (offloading, shares_hz, *links.take(offloading).send(shares_hz)))
    for index, *send in zip(*sends):
        parts[index].update(_offloaded_part(devices[index], *send))
    for index, (part, need_hz) in enumerate(zip(parts, links.least_share_hz.tolist())):
        if not part["feasible"]:
            radio = _radio_obstacle(scenario, devices[index], need_hz, links.air_s[index], method)
            part["reason"] = f"It takes {runs[index].bound_ms:.4g} ms locally, and {radio}."

    total_mj = math.fsum(part["energy_mj"] for part in parts)
    lower_bound_mj = None if lower_bound_j is None else min(1000 * lower_bound_j, total_mj)
    return {
        "version": PLAN_VERSION,
        "method": method,
        "continuous": planners.continuous,
        "bandwidth_mhz": scenario.bandwidth_mhz,
        "percentile": scenario.percentile,
        "margin_percent": scenario.margin_percent,
        "feasible": all(part["feasible"] for part in parts),
        "total_energy_mj": total_mj,
        "lower_bound_mj": lower_bound_mj,
        "gap_percent": lower_bound_mj and 100 * (1 - lower_bound_mj / total_mj),
        "notes": [*_notes(dict(zip(device_planners, goals)), planners.continuous), *_zero_costs(devices)],
        "devices": parts,
    }


def _divide(
    links: Links, bandwidth_hz: float, runs: list[LocalRun], method: str, seed: int
) -> tuple[Indices, Floats, float | None]:
    """Who offloads, their shares, and the lower bound if the method has one."""
    if method == "random":
        offloading = equal_shares.random_removal(links, bandwidth_hz, seed)
    else:
        offloading = equal_shares.algorithm1(links, bandwidth_hz)
    if method != "best":
        return offloading, np.full(len(offloading), bandwidth_hz / max(len(offloading), 1)), None
    local_j = np.array([run.energy_mj for run in runs]) / 1000
    needy = np.array([not run.feasible for run in runs])
    return joint.choose(links, bandwidth_hz, local_j, needy, rival=offloading)


def _local_part(device: Device, planner: LocalPlanner, run: LocalRun) -> dict[str, Any]:
    return {
        "name": device.name,
        "board": planner.setup.board,
        "model": planner.setup.model,
        "deadline_ms": device.deadline_ms,
        "offload": False,
        "feasible": run.feasible,
        "reason": None,
        "bandwidth_mhz": 0.0,
        "tx_power_w": 0.0,
        "clocks": run.clocks.to_json(),
        "latency_ms": _without_overshoot(run.latency_ms, device.deadline_ms),
        "energy_mj": run.energy_mj,
    }


def _offloaded_part(
    device: Device, share_hz: float, power_w: float, latency_s: float, energy_j: float
) -> dict[str, Any]:
    latency_ms = _without_overshoot(1000 * latency_s, device.deadline_ms)
    return {
        "offload": True,
        "feasible": latency_ms <= device.deadline_ms,
        "bandwidth_mhz": share_hz / 1e6,
        "tx_power_w": power_w,
        "clocks": None,
        "latency_ms": latency_ms,
        "energy_mj": 1000 * energy_j,
    }


def _without_overshoot(latency_ms: float, deadline_ms: float) -> float:
    """Many latencies are solved to equal the deadline, and must not come out past it in the last digits."""
    return deadline_ms if math.isclose(latency_ms, deadline_ms) else latency_ms


def _radio_obstacle(scenario: Scenario, device: Device, need_hz: float, air_s: float, method: str) -> str:
    if air_s == NO_TIME_S:
        return f"server_ms and round_trip_ms leave no time to send within {device.deadline_ms:g} ms"
    need = f"needs {need_hz / 1e6:.4g} MHz at {device.tx_power_max_w:g} W to offload within {device.deadline_ms:g} ms"
    if need_hz > 1e6 * scenario.bandwidth_mhz:
        return f"{need}, but the whole link has {scenario.bandwidth_mhz:g} MHz"
    if method == "best":
        return f"{need}, but the link is taken by other devices that are too slow locally"
    return f"{need}, but {method} sent it local without checking; the method best does check"


def _notes(goals: dict[LocalPlanner, Goal], continuous: bool) -> list[str]:
    """Each caveat once, with the profiles that it applies to."""
    subjects: dict[str, set[str]] = {}
    for planner, goal in goals.items():
        for note in planner.notes(goal):
            subjects.setdefault(note, set()).add(f"{planner.setup.model} on {planner.setup.board}")
    notes = [f"{', '.join(sorted(names))}: {note}" for note, names in subjects.items()]
    return [*notes, _CONTINUOUS_NOTE] if continuous else notes


def _zero_costs(devices: list[Device]) -> list[str]:
    """The paper leaves these costs out, and so does a scenario that does not name them."""
    notes = []
    for key, meaning in _LEFT_OUT_IF_ZERO.items():
        count = sum(not getattr(device, key) for device in devices)
        if count:
            whom = "" if count == len(devices) else f" for {count} of {len(devices)} devices"
            notes.append(f"{key} is 0{whom}, so {meaning}. That favours offloading.")
    return notes
