"""All the methods side by side, over bandwidths, fleet sizes and random placements."""

from __future__ import annotations

import itertools
import statistics
from typing import Iterable, NamedTuple, Sequence

import numpy as np

from governor.fleet.methods import METHODS
from governor.fleet.planners import Planners
from governor.fleet.planning import make_plan
from governor.fleet.scenario import Scenario

# The path-loss formula starts at its reference distance.
_NEAREST_M = 1.0
_DEFAULT_BANDWIDTH_FACTORS = (0.5, 0.75, 1.0, 1.25, 1.5)
_DEFAULT_COUNT_FACTORS = (1 / 3, 2 / 3, 1.0, 4 / 3, 5 / 3)

# A method, and the one that its saving is measured against.
PAIRS = (("best", "algorithm1"), ("algorithm1", "random"), ("algorithm1", "compute-only"), ("algorithm1", "no-dvfs"))


class FleetCase(NamedTuple):
    sweep: str  # "bandwidth" or "devices"
    bandwidth_mhz: float
    devices: int


class Trial(NamedTuple):
    """What each method made of one placement."""

    setting: FleetCase
    outcomes: dict[str, Outcome]


class Outcome(NamedTuple):
    energy_mj: float
    offloading: float
    missed: float


class Saving(NamedTuple):
    method: str
    against: str
    mean_percent: float | None
    placements: int  # on which both kept every deadline: the only ones that count


def sweep_settings(scenario: Scenario, bandwidths_mhz: Sequence[float], counts: Sequence[int]) -> list[FleetCase]:
    """Bandwidths at the scenario's size, then sizes at its bandwidth. With neither given, five of each around it."""
    size = len(scenario.devices)
    if not bandwidths_mhz and not counts:
        bandwidths_mhz = [scenario.bandwidth_mhz * factor for factor in _DEFAULT_BANDWIDTH_FACTORS]
        counts = [max(round(size * factor), 1) for factor in _DEFAULT_COUNT_FACTORS]
    return [
        *(FleetCase("bandwidth", bandwidth_mhz, size) for bandwidth_mhz in sorted(set(bandwidths_mhz))),
        *(FleetCase("devices", scenario.bandwidth_mhz, count) for count in sorted(set(counts))),
    ]


def scatter(scenario: Scenario, setting: FleetCase, side_m: float, seed: int) -> Scenario:
    """The scenario's devices, repeated or cut to the setting's count, spread over a square around the server.

    One seed gives the same places in every setting, so that the settings differ in nothing else.
    """
    positions_m = np.random.default_rng(seed).uniform(-side_m / 2, side_m / 2, (setting.devices, 2))
    distances_m = np.maximum(np.hypot(*positions_m.T), _NEAREST_M).tolist()
    devices = [
        device.model_copy(update={"distance_m": distance_m, "path_loss_db": None})
        for device, distance_m in zip(itertools.cycle(scenario.devices), distances_m)
    ]
    return scenario.model_copy(update={"bandwidth_mhz": setting.bandwidth_mhz, "devices": devices})


def run_trials(
    scenario: Scenario, planners: Planners, settings: Sequence[FleetCase], placements: int, side_m: float, seed: int
) -> Iterable[Trial]:
    seeds = np.random.default_rng(seed).integers(2**63, size=(placements, 2)).tolist()
    for setting, (placement_seed, removal_seed) in itertools.product(settings, seeds):
        placed = scatter(scenario, setting, side_m, placement_seed)
        yield Trial(setting, {method: _outcome(placed, planners, method, removal_seed) for method in METHODS})


def means(trials: Sequence[Trial]) -> dict[FleetCase, dict[str, Outcome]]:
    """Each method's mean outcome in each setting."""
    result = {}
    for setting, group in itertools.groupby(trials, lambda trial: trial.setting):
        outcomes = [trial.outcomes for trial in group]
        result[setting] = {
            method: Outcome(*map(statistics.fmean, zip(*(outcome[method] for outcome in outcomes))))
            for method in METHODS
        }
    return result


def saving(trials: Iterable[Trial], method: str, against: str) -> Saving:
    pairs = ((trial.outcomes[method], trial.outcomes[against]) for trial in trials)
    percents = [100 * (1 - ours.energy_mj / its.energy_mj) for ours, its in pairs if not (ours.missed or its.missed)]
    return Saving(method, against, statistics.fmean(percents) if percents else None, len(percents))


def _outcome(scenario: Scenario, planners: Planners, method: str, seed: int) -> Outcome:
    plan = make_plan(scenario, planners, method, seed)
    parts = plan["devices"]
    missed = sum(not part["feasible"] for part in parts)
    return Outcome(plan["total_energy_mj"], sum(part["offload"] for part in parts), missed)
