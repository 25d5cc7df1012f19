"""Repeats the experiments of Han et al. on their published TX1 fits. Run it through scripts/reproduce.sh."""

from __future__ import annotations

import argparse
import re
import tempfile
from pathlib import Path
from typing import Iterator, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from governor.base import places
from governor.base.files import write_atomic
from governor.cli.render.fleet_plot import draw_sweeps
from governor.fleet import side_by_side
from governor.fleet.planners import Planners
from governor.fleet.scenario import EXAMPLE_PATH, Scenario, read_scenario
from governor.model.lemma1 import Solution, Solver
from governor.model.planner import Planner
from governor.model.profile import Profile
from governor.store.profiles import read_profile

ROOT = Path(__file__).resolve().parents[1]
TABLE = re.compile(r"(<!-- table:start -->\n).*(<!-- table:end -->)", re.DOTALL)
MEMORY_GHZ = np.linspace(0.102, 1.6, 61)  # the range of the fits, which the paper rounds to 0.1
PLACEMENTS = 100
SIDE_M = 400


class Published(NamedTuple):
    """What the paper reports for one model, in per cent."""

    model: str
    latency_cut: float
    energy_cut: float
    loose_deadline_s: float
    gaps: tuple[float, float, float]  # between Lemma 1 and the optimum at that deadline: energy, memory, compute
    tight_deadline_s: float  # at which the two agree


PUBLISHED = (
    Published("resnet152", 84, 80, 0.32, (2.5, 15.4, 20.3), 0.26),
    Published("vgg19", 93, 92, 0.22, (2.3, 13.7, 16.0), 0.165),
)
PUBLISHED_FLEET_SAVINGS = {"compute-only": 3.6, "no-dvfs": 10.4}
QUANTITIES = {"energy_j": "Energy (J)", "memory_ghz": "Memory clock (GHz)", "compute_ghz": "Compute clock (GHz)"}


class Row(NamedTuple):
    figure: str
    published: float
    obtained: float
    decimals: int = 1  # as published

    def markdown(self) -> str:
        difference = round(self.obtained, self.decimals) - self.published
        verdict = "same" if abs(difference) < 1e-9 else f"**differs** by {self.obtained - self.published:+.1f} points"
        return f"| {self.figure} | {self.published:.{self.decimals}f}% | {self.obtained:.1f}% | {verdict} |\n"


def published_profile(model: str) -> Profile:
    return read_profile(places.shipped_data_dir() / "tx1" / f"{model}.json")


def memory_clock(folder: Path) -> Iterator[Row]:
    figure = Figure(figsize=(10, 4), layout="constrained")
    latency_axes, energy_axes = figure.subplots(1, 2, squeeze=False)[0]
    for paper in PUBLISHED:
        profile = published_profile(paper.model)
        top_ghz = profile.highest.gpu_mhz / 1000
        latencies_s = np.array([profile.paper.latency_s(rate, top_ghz) for rate in MEMORY_GHZ])
        energies_j = latencies_s * [profile.paper.power_w(rate, top_ghz) for rate in MEMORY_GHZ]
        for axes, name, unit, values, cut in (
            (latency_axes, "latency", "s", latencies_s, paper.latency_cut),
            (energy_axes, "energy", "J", energies_j, paper.energy_cut),
        ):
            axes.plot(MEMORY_GHZ, values, label=paper.model)
            axes.set(xlabel="Memory clock (GHz)", ylabel=f"{name.capitalize()} ({unit})")
            axes.legend()
            label = f"{paper.model}: cut in {name}, memory from 0.1 to 1.6 GHz"
            yield Row(label, cut, 100 * (1 - values[-1] / values[0]), decimals=0)
    figure.suptitle("The published TX1 fits, with the GPU at its top clock")
    figure.savefig(folder / "memory-clock.png", dpi=110)


def gaps_percent(solver: Solver, deadline_s: float) -> list[float]:
    """Each is relative to the optimum for the clocks, and to Lemma 1 for energy: to the larger of the two."""
    lemma, optimum = solver.lemma1(deadline_s), solver.optimum(deadline_s)
    pairs = (sorted((getattr(lemma, key), getattr(optimum, key))) for key in QUANTITIES)
    return [100 * (1 - smaller / larger) for smaller, larger in pairs]


def lemma_against_optimum(folder: Path) -> Iterator[Row]:
    figure = Figure(figsize=(12, 7), layout="constrained")
    for paper, axes_row in zip(PUBLISHED, figure.subplots(2, 3, squeeze=False)):
        profile = published_profile(paper.model)
        solver = Planner(profile, profile.measured_steps()).solver
        deadlines_s = np.linspace(paper.tight_deadline_s, paper.loose_deadline_s, 40).tolist()
        curves: dict[str, list[Solution]] = {
            "Optimum": [solver.optimum(deadline_s) for deadline_s in deadlines_s],
            "Lemma 1": [solver.lemma1(deadline_s) for deadline_s in deadlines_s],
        }
        for axes, (key, label) in zip(axes_row, QUANTITIES.items()):
            for (name, solutions), style in zip(curves.items(), ("-", "--")):
                axes.plot(deadlines_s, [getattr(solution, key) for solution in solutions], style, label=name)
            axes.set(title=paper.model, xlabel="Deadline (s)", ylabel=label)
            axes.legend()

        subject = f"{paper.model}: Lemma 1 against the optimum"
        tight_gap = max(gaps_percent(solver, paper.tight_deadline_s))
        yield Row(f"{subject} at {paper.tight_deadline_s} s, largest gap", 0, tight_gap)
        loose_gaps = gaps_percent(solver, paper.loose_deadline_s)
        for name, published, obtained in zip(("energy", "memory clock", "compute clock"), paper.gaps, loose_gaps):
            yield Row(f"{subject} at {paper.loose_deadline_s} s, gap in {name}", published, obtained)
    figure.savefig(folder / "lemma1.png", dpi=110)


def fleet_trials(scenario: Scenario) -> list[side_by_side.Trial]:
    settings = side_by_side.sweep_settings(scenario, (), ())
    # An empty state directory, so that no local calibration replaces the published profiles.
    with tempfile.TemporaryDirectory() as state_dir:
        planners = Planners(Path(state_dir), continuous=True)
        return list(side_by_side.run_trials(scenario, planners, settings, PLACEMENTS, SIDE_M, seed=0))


def fleet(folder: Path) -> Iterator[Row]:
    example = read_scenario(EXAMPLE_PATH)
    for input_kb in (600, 150):
        devices = [device.model_copy(update={"input_bytes": 1000 * input_kb}) for device in example.devices]
        trials = fleet_trials(example.model_copy(update={"devices": devices}))
        draw_sweeps(side_by_side.means(trials), folder / f"fleet-{input_kb}kB.png")
        for baseline, published in PUBLISHED_FLEET_SAVINGS.items():
            obtained = side_by_side.saving(trials, "algorithm1", baseline).mean_percent
            assert obtained is not None
            yield Row(f"Fleet, {input_kb} kB inputs: saving of Algorithm 1 over {baseline}", published, obtained)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=ROOT / "build" / "reproduction", help="for the plots")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)

    rows = [*memory_clock(folder), *lemma_against_optimum(folder), *fleet(folder)]
    table = "| Figure | Published | Obtained | |\n|---|--:|--:|---|\n" + "".join(row.markdown() for row in rows)
    page = ROOT / "docs/evidence/reproduction.md"
    text, found = TABLE.subn(lambda match: match[1] + table + match[2], page.read_text(encoding="utf-8"))
    if not found:
        parser.error(f"{page} has lost the comments that mark its table; restore them")
    write_atomic(page, text)
    print(f"{table}\nThe table is in {page}, and the plots are in {folder}.")


if __name__ == "__main__":
    main()
