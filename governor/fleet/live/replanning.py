"""The next plan, from the reports and the plan in force: the method `best`, within the server's capacity. Pure."""

from __future__ import annotations

import math
from typing import Mapping, NamedTuple

import numpy as np

from governor.fleet import joint
from governor.fleet.live.config import CoordinatorConfig
from governor.fleet.live.costs import SHARE_TOLERANCE, Costs, costs_of, obstacle
from governor.fleet.live.messages import Decision, Report
from governor.fleet.radio import Floats, Indices, Mask


class Plan(NamedTuple):
    decisions: dict[str, Decision]
    server_load: float


def replan(reports: Mapping[str, Report], standing: Mapping[str, Decision], config: CoordinatorConfig) -> Plan:
    obstacles = {name: obstacle(report, config.server) for name, report in reports.items()}
    decisions = {name: Decision(reason=reason) for name, reason in obstacles.items() if reason}
    tasks = {name: task for name in sorted(reports) if (task := reports[name].task) and not obstacles[name]}
    if not tasks:
        return Plan(decisions, 0.0)
    names = list(tasks)
    costs = costs_of([(tasks[name], reports[name].radio) for name in names], config)
    before = [standing.get(name, Decision()) for name in names]

    # Changing sides has a price, so a device does it only for a gain that is worth it.
    sides = np.array([0 if old.offload is None else 1 if old.offload else -1 for old in before])
    local_j = costs.local_j * (1 + sides * config.min_gain_percent / 100)
    band_hz = 1e6 * config.bandwidth_mhz / (1 + SHARE_TOLERANCE)
    offloading, shares_hz, crowded_out = _choose(costs._replace(local_j=local_j), band_hz, sides > 0, config)

    too_slow = costs.links.least_share_hz > band_hz
    for index, name in enumerate(names):
        reason = _why_local(too_slow[index], crowded_out[index], costs.needy[index])
        decisions[name] = Decision(model=tasks[name].model, offload=False, server=config.server, reason=reason)
    links = costs.links.take(offloading)
    powers_w = links.send(shares_hz)[0]
    rates_mbit_s = shares_hz * np.log1p(powers_w * links.snr_per_w) / math.log(2) / 1e6
    for index, share_hz, power_w, rate_mbit_s in zip(offloading, shares_hz, powers_w, rates_mbit_s):
        name = names[index]
        best = Decision(
            model=tasks[name].model,
            offload=True,
            server=config.server,
            rate_mbit_s=float(rate_mbit_s),
            bandwidth_mhz=float(share_hz / 1e6),
            tx_power_w=float(power_w) if reports[name].radio.min_w else None,
        )
        decisions[name] = before[index] if _is_close(before[index], best) else best
    return Plan(decisions, float(costs.load[offloading].sum()))


def _choose(costs: Costs, band_hz: float, standing: Mask, config: CoordinatorConfig) -> tuple[Indices, Floats, Mask]:
    """Who offloads, their shares, and who was refused for the server's sake."""

    def among(admitted: Mask) -> tuple[Indices, Floats]:
        links, rival = costs.links.take(admitted), np.flatnonzero(standing[admitted])
        choice = joint.choose(links, band_hz, costs.local_j[admitted], costs.needy[admitted], rival)
        return np.flatnonzero(admitted)[choice.offloading], choice.shares_hz

    admitted = (costs.load <= config.server_capacity) & (config.server_capacity > 0)
    offloading, shares_hz = among(admitted)
    if costs.load[offloading].sum() > config.server_capacity:
        admitted = _admit(costs, band_hz, offloading, standing, config.server_capacity)
        offloading, shares_hz = among(admitted)
    return offloading, shares_hz, ~admitted


def _admit(costs: Costs, band_hz: float, chosen: Indices, standing: Mask, capacity: float) -> Mask:
    """Fills the server greedily, starting with the devices for which the band had room.

    The needy come first, the lightest of them first so that most are served; then the most saved for the server's time.
    """
    able = np.flatnonzero(costs.links.least_share_hz <= band_hz)
    saved_j = costs.local_j[able] - costs.links.take(able).energy_j(np.array(band_hz))
    needy, load = costs.needy[able], costs.load[able]
    # A needy device has no price for changing sides, so one that is served counts as a little lighter.
    merit = np.where(needy, 1 + SHARE_TOLERANCE * standing[able], saved_j) / np.maximum(load, 1e-12)
    admitted = np.zeros(len(costs.load), dtype=bool)
    for place in np.lexsort((-merit, ~needy, ~np.isin(able, chosen))):
        if merit[place] > 0 and load[place] <= capacity:
            admitted[able[place]] = True
            capacity -= load[place]
    return admitted


def _why_local(too_slow: bool, crowded_out: bool, needy: bool) -> str:
    if too_slow:
        reason = "The link and the server are too slow for its deadline."
    elif crowded_out:
        reason = "The server is full."
    else:
        reason = "The link is full." if needy else "Its share of the link would save too little."
    return f"{reason} It is too slow locally as well, so it will miss deadlines." if needy else reason


def _is_close(old: Decision, best: Decision) -> bool:
    if (old.offload, old.model, old.server) != (best.offload, best.model, best.server):
        return False
    pairs = ((getattr(old, key), getattr(best, key)) for key in ("rate_mbit_s", "bandwidth_mhz", "tx_power_w"))
    return all(abs((was or 0.0) - (now or 0.0)) <= SHARE_TOLERANCE * (now or 0.0) for was, now in pairs)
