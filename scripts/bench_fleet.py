"""Measures the fleet planner: its saving over Algorithm 1, its speed on large fleets, and the optional terms.

Run it with the project's Python and no arguments. It exits with 1 if a target is missed.
"""

from __future__ import annotations

import json
import random
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, Callable

from governor.cli.render.output import print_table
from governor.fleet import side_by_side
from governor.fleet.api import plan_fleet
from governor.fleet.planners import Planners
from governor.fleet.planning import make_plan
from governor.fleet.scenario import EXAMPLE_PATH, Scenario, read_scenario

PLACEMENTS = 100
SIDE_M = 400
BANDWIDTHS_MHZ = (10, 20, 30)
SIZES = (1_000, 3_000, 10_000, 30_000)
REPEATS = 3
# The board's power is the published static power, σ.
TERMS: tuple[dict[str, float], ...] = (
    {},
    {"server_ms": 20},
    {"server_ms": 20, "round_trip_ms": 30},
    {"board_power_w": 2.097},
    {"server_ms": 20, "round_trip_ms": 30, "board_power_w": 2.097},
)


def example_with(**device_keys: float) -> Scenario:
    example = read_scenario(EXAMPLE_PATH)
    return example.model_copy(update={"devices": [device.model_copy(update=device_keys) for device in example.devices]})


def bench_saving(planners: Planners) -> None:
    rows = []
    for input_bytes in (150_000, 600_000):
        scenario = example_with(input_bytes=input_bytes)
        settings = side_by_side.sweep_settings(scenario, BANDWIDTHS_MHZ, ())
        trials = list(side_by_side.run_trials(scenario, planners, settings, PLACEMENTS, SIDE_M, seed=0))
        groups = [*([trial for trial in trials if trial.setting == setting] for setting in settings), trials]
        savings = (side_by_side.saving(group, "best", "algorithm1") for group in groups)
        rows.append([f"{input_bytes // 1000} kB", *(f"{saving.mean_percent:.1f}%" for saving in savings)])
    print(f"Mean saving of best over algorithm1: the example's 12 devices, {PLACEMENTS} placements")
    print_table(["Input", *(f"{bandwidth} MHz" for bandwidth in BANDWIDTHS_MHZ), "All"], rows)


def bench_terms(planners: Planners) -> None:
    rows = []
    setting = side_by_side.FleetCase("bandwidth", 20, 12)
    for terms in TERMS:
        placed = [side_by_side.scatter(example_with(**terms), setting, SIDE_M, seed) for seed in range(PLACEMENTS)]
        plans = [make_plan(scenario, planners, "best", seed=0) for scenario in placed]
        powers_w = [part["tx_power_w"] for plan in plans for part in plan["devices"] if part["offload"]]
        rows.append(
            [
                ", ".join(f"{key} = {value}" for key, value in terms.items()) or "none",
                f"{statistics.fmean(plan['total_energy_mj'] for plan in plans):.0f}",
                f"{len(powers_w) / PLACEMENTS:.1f}",
                f"{statistics.fmean(powers_w):.2f}",
            ]
        )
    print(f"\nThe optional terms: best on the example, mean of {PLACEMENTS} placements")
    print_table(["Terms", "Energy mJ", "Offloading", "TX W"], rows)


def large_fleet(size: int) -> dict[str, Any]:
    """No two deadlines are equal, some are too short for the board, and the link is too narrow for everyone."""
    rng = random.Random(size)
    devices = [
        {
            "name": f"device-{index}",
            "board": "tx1",
            "model": rng.choice(["resnet152", "vgg19"]),
            "deadline_ms": rng.uniform(150, 400),
            "input_bytes": rng.randrange(150_000, 600_000),
            "distance_m": rng.uniform(10, 280),
            "tx_power_min_w": 0.1,
            "tx_power_max_w": rng.choice([0.5, 1.0]),
        }
        for index in range(size)
    ]
    return {"bandwidth_mhz": size, "noise_dbm": -100, "devices": devices}


def to_toml(scenario: dict[str, Any]) -> str:
    def table(keys: dict[str, Any]) -> str:
        return "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if key != "devices")

    return "[[devices]]\n".join(map(table, [scenario, *scenario["devices"]]))


def processor_s() -> float:
    """Of this process and its children. Unlike the wall clock, it hardly depends on what else is running."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def fastest_s(work: Callable[..., object], *args: object, **options: object) -> float:
    times_s = []
    for _ in range(REPEATS):
        start_s = processor_s()
        work(*args, **options)
        times_s.append(processor_s() - start_s)
    return min(times_s)


def bench_speed(folder: Path) -> bool:
    rows, call_s, gaps_percent = [], {}, {}
    for size in SIZES:
        scenario, path = large_fleet(size), folder / "fleet.toml"
        path.write_text(to_toml(scenario))
        command = [sys.executable, "-m", "governor", "fleet", "plan", path, "--json", "--state-dir", folder]
        call_s[size] = fastest_s(plan_fleet, scenario, state_dir=folder)
        command_s = fastest_s(subprocess.run, command, stdout=subprocess.DEVNULL, check=True)
        gaps_percent[size] = plan_fleet(scenario, state_dir=folder)["gap_percent"]
        per_device = (call_s[size] / size) / (call_s[SIZES[0]] / SIZES[0])
        figures = f"{call_s[size]:.2f}", f"{per_device:.2f}", f"{command_s:.2f}", f"{gaps_percent[size]:.5f}%"
        rows.append([f"{size:,}", *figures])
    print(f"\nProcessor time of best, least of {REPEATS} runs; the command starts Python, reads TOML and prints JSON")
    print_table(["Devices", "Call s", "Time a device, relative", "Command s", "Gap"], rows)

    targets = {
        "10,000 devices planned in 2 s (the call)": call_s[10_000] <= 2,
        "Gap under 1% at every size": max(gaps_percent.values()) < 1,
        "10 times the devices in at most 15 times the time": call_s[10_000] <= 15 * call_s[1_000],
    }
    print()
    for target, met in targets.items():
        print(f"{target}: {'met' if met else 'MISSED'}")
    return all(targets.values())


def main() -> int:
    # An empty state directory, so that no local calibration replaces the published profiles.
    with tempfile.TemporaryDirectory() as folder:
        planners = Planners(Path(folder), continuous=False)
        bench_saving(planners)
        bench_terms(planners)
        return 0 if bench_speed(Path(folder)) else 1


if __name__ == "__main__":
    sys.exit(main())
