"""The simulator beside public measurements of real boards, and the savings that those measurements alone support.

The data is that of Kang (jetson-latency-lab), Jacobson (JetsonEfficiencyTesting), Iqbal and Jamshidi (FlexiBO),
Nunez-Yanez, Nikov, Eder and Hosseinabady (ARMPM_BUILDMODEL), Anand (Power_Modeling_ARM_A57) and dipayan2 (osldvfs),
with tegrastats lines that users posted.
"""

from __future__ import annotations

import argparse
import csv
import itertools
import re
import statistics
from dataclasses import replace
from pathlib import Path
from typing import Any, Dict, Iterable, Iterator, NamedTuple, Sequence

from governor.importers.sweep_table import read_sweep
from governor.model.clocks import Clocks
from governor.model.percentile import nearest_rank
from governor.model.plan import Goal
from governor.model.profile import Point
from governor.sim.bench.world import World
from governor.sim.simulator import Simulator
from governor.sim.workload.assumptions import CAUTIOUS, DEFAULT, Assumptions
from governor.sim.workload.board_power import board_power

Row = Dict[str, Any]

ORIN_RUNS = "boards/orin-nano-stock-and-pinned.csv"
ORIN_NX_SWEEP, ORIN_NX_PERIOD_MS = "sweeps/orin-nx-mobilenetv2-33hz.csv", 1000 / 33
NANO_SWEEP, NANO_IDLE_W = "boards/nano-mobilenet-gpu-sweep.csv", (2.1, 2.4)
TX2_SWEEP = "boards/tx2-hsto-three-clocks.csv"
# Kang reports these two beside his runs; the reduced files do not hold them.
ORIN_STOCK_GPU_MHZ, ORIN_STOCK_EMC_MHZ = 510, 2133
SLACKS = (1.1, 1.25, 1.5, 2.0, 3.0)  # the deadline over the fastest latency
DUTIES = (0.2, 0.6, 1.0)  # the deadline's share of the period
NEUTRAL = 0.03  # a smaller error favours nobody
VARIED = {
    "default": DEFAULT,
    "cautious": CAUTIOUS,
    "host_share 0.04": replace(DEFAULT, host_share=0.04),
    "host_share 0.30": replace(DEFAULT, host_share=0.30),
    "waiting_core_share 0": replace(DEFAULT, waiting_core_share=0),
    "unmeasured_idle_scale 0": replace(DEFAULT, unmeasured_idle_scale=0),
    "stock_emc_rests_high off": replace(DEFAULT, stock_emc_rests_high=False),
    "idle_wakeup_ms 100": replace(DEFAULT, idle_wakeup_ms=100),
    "gpu_low_voltage_mhz 537.6": replace(DEFAULT, gpu_low_voltage_mhz=537.6),
}


class Check(NamedTuple):
    what: str
    real: float
    simulated: float
    higher_favours: str  # "governor", "stock" or "neither", when the simulated figure is the higher
    source: bool = False  # a constant was taken from this figure, so agreement proves nothing

    def cells(self) -> tuple[str, ...]:
        error = self.simulated / self.real - 1
        lower_favours = {"governor": "stock", "stock": "governor"}.get(self.higher_favours, "neither")
        favours = "neither" if abs(error) < NEUTRAL else self.higher_favours if error > 0 else lower_favours
        figures = f"{self.real:.4g}", f"{self.simulated:.4g}", f"{error:+.0%}"
        return self.what, *figures, favours, "source" if self.source else "check"


def read_rows(path: Path, **where: object) -> list[Row]:
    def value(text: str) -> object:
        return float(text) if re.fullmatch(r"[0-9.]+", text) else text or None

    with path.open(newline="") as file:
        rows = [{name: value(text) for name, text in row.items()} for row in csv.DictReader(file)]
    return [row for row in rows if all(row[name] == wanted for name, wanted in where.items())]


def clocks_of(row: Row) -> Clocks:
    return Clocks(*(row[name] or 0 for name in Clocks._fields))


def idle_w(board: str, clocks: Clocks, gpu_powered: bool = True) -> float:
    return board_power(board, clocks.cpu_mhz, DEFAULT).idle_w(clocks, gpu_powered)


def play(simulator: Simulator, model: str, period_ms: float, frames: int) -> tuple[list[float], list[Clocks], float]:
    """After five seconds of settling: each frame's latency and final clocks, and the mean power in W."""
    latencies_ms, clocks, settling = [], [], round(5000 / period_ms)
    first_s = start_s = simulator.time.now_s()
    start_mj = 0.0
    for frame in range(settling + frames):
        if frame == settling:
            start_s, start_mj = simulator.time.now_s(), simulator.energy_mj()
        latencies_ms.append(simulator.infer(model))
        clocks.append(simulator.true_clocks())
        simulator.time.sleep(first_s + (frame + 1) * period_ms / 1000 - simulator.time.now_s())
    power_w = (simulator.energy_mj() - start_mj) / 1000 / (simulator.time.now_s() - start_s)
    return latencies_ms[settling:], clocks[settling:], power_w


def stock_orin(data: Path) -> Iterator[Check]:
    """A slower or higher-clocked stock is an easier one to beat."""
    sweep = read_sweep(data / "samples/orin-nano-mobilenetv2-per-inference.csv")
    for row in read_rows(data / ORIN_RUNS, rate_hz=100):
        simulator = Simulator("orin-nano")
        simulator.add_sweep("net", sweep)
        with simulator.files as machine:
            machine.emc.force(round(1e6 * (row["emc_mhz"] or 0)))
            machine.gpu.store_min(round(1e6 * (row["gpu_mhz"] or 0)))
            for policy in machine.cpu.policies if row["cpu_mhz"] else ():
                policy.set_limits(policy.max_hz, policy.max_hz)
            machine.update()
        latencies_ms, clocks, _ = play(simulator, "net", 10, 1000)
        name = f"Orin Nano, MobileNetV2 at 100 Hz, left to stock: {row['left_to_stock']} ({row['source']})"
        # With every clock pinned the error is the replayed sweep's, which slows every policy alike.
        favours = "neither" if all(clocks_of(row)) else "governor"
        yield Check(f"{name}, median ms", row["latency_ms"], statistics.median(latencies_ms), favours)
        yield Check(f"{name}, p99 ms", row["p99_ms"], nearest_rank(latencies_ms, 99), favours)
        if row["source"] == "baseline":
            gpu_mhz = statistics.median(each.gpu_mhz for each in clocks)
            yield Check(f"{name}, GPU MHz", ORIN_STOCK_GPU_MHZ, gpu_mhz, "governor")
    for row in read_rows(data / ORIN_RUNS, workload="idle"):
        name, source = f"Orin Nano idle in mode {row['power_mode']}", row["emc_mhz"] == ORIN_STOCK_EMC_MHZ
        resting_mhz = Simulator("orin-nano").true_clocks().emc_mhz
        yield Check(f"{name}, stock EMC MHz", row["emc_mhz"], resting_mhz, "governor", source)
        yield Check(f"{name}, W", row["power_w"], idle_w("orin-nano", clocks_of(row)), "stock", source)


def host_work(data: Path) -> Iterator[Check]:
    """A slow CPU that costs little makes lowering it look cheap."""
    simulator = Simulator("tx2")
    slow, top = (simulator.spec.top._replace(cpu_mhz=cpu_mhz) for cpu_mhz in (499.2, 2035.2))
    simulated = simulator.truth("resnet152", slow)[0] / simulator.truth("resnet152", top)[0]
    for size in (200, 400, 800):
        real_ms = {clocks_of(row): row["latency_ms"] for row in read_rows(data / f"sweeps/tx2-xception-{size}px.csv")}
        what = f"TX2, Xception at {size} px, latency at a quarter of the CPU clock over that at the top"
        yield Check(what, real_ms[slow] / real_ms[top], simulated, "stock", True)


def power_levels(data: Path) -> Iterator[Check]:
    """The same watts saved are a smaller share of a higher level."""
    for row in read_rows(data / "boards/nano-idle-lines.csv"):
        if row["idle_power_w"]:
            clocks = clocks_of(row)
            what = f"Nano idle at EMC {clocks.emc_mhz:g} and CPU {clocks.cpu_mhz:g} MHz, W"
            source = clocks.cpu_mhz in (204, 1224)
            yield Check(what, row["idle_power_w"], idle_w("nano", clocks, row["gpu_rail_w"] > 0), "stock", source)
    at_top_w = idle_w("nano", Clocks(1600, 921.6, 1479))
    yield Check("Nano idle at the top clocks, from the mains, W", statistics.mean(NANO_IDLE_W), at_top_w, "stock")
    posted = (
        ("tx2", Clocks(1866, 140, 1420), "VDD_IN", False),
        ("agx-xavier", Clocks(665.6, 114, 1190), "GPU|CPU|SOC|CV|VDDRQ|SYS5V", True),
    )
    for board, clocks, rails, source in posted:
        line = (data / f"tegrastats/{board}.txt").read_text().splitlines()[0]
        real_w = sum(map(int, re.findall(rf"\b(?:{rails}) ([0-9]+)/", line))) / 1000
        yield Check(f"{board} idle in a posted line, W", real_w, idle_w(board, clocks, False), "stock", source)


def power_rises(data: Path) -> Iterator[Check]:
    """The more that a higher clock adds, the more there is to save."""
    tx1 = board_power("tx1", 1734, DEFAULT)
    low, *_, high = read_rows(data / "boards/tx1-cpu-voltage-power.csv")
    simulated_w = tx1.idle_w(clocks_of(high)) - tx1.idle_w(clocks_of(low))
    real_w = high["cpu_rail_p1_w"] - low["cpu_rail_p1_w"]
    yield Check("TX1 idle, rise over the CPU's range, W", real_w, simulated_w, "governor", True)
    for row in read_rows(data / "boards/tx1-cpu-voltage-power.csv")[4::6]:
        real_w, cpu_mhz = row["cpu_rail_p50_w"] - row["cpu_rail_p1_w"], row["cpu_mhz"]
        what = f"TX1, one busy core at {cpu_mhz:g} MHz, W"
        yield Check(what, real_w, tx1.busy_core_w(cpu_mhz), "governor", row == high)

    def rise(what: str, board: str, rows: Sequence[Row], column: str, busy: bool, source: bool = False) -> Check:
        simulator, ends = Simulator(board), (rows[0], rows[-1])
        low_w, high_w = (simulator.truth("resnet152", clocks_of(row))[1 if busy else 2] for row in ends)
        return Check(f"{what}, W", ends[1][column] - ends[0][column], high_w - low_w, "governor", source)

    rows = read_rows(data / "boards/tx1-gpu-idle-voltage.csv")
    yield rise("TX1 idle under a profiler, rise over the GPU's range", "tx1", rows, "gpu_rail_idle_w", False)
    for name, group in itertools.groupby(read_rows(data / "boards/tx1-cuda-gpu-sweep.csv"), lambda r: r["benchmark"]):
        yield rise(f"TX1 running {name}, rise over the GPU's range", "tx1", list(group), "gpu_rail_w", True)
    rows = read_rows(data / NANO_SWEEP, batch=1)
    yield rise("Nano running MobileNetV2, rise over the GPU's range", "nano", rows, "power_w", True)
    rows = read_rows(data / TX2_SWEEP, cpu_mhz=345.6, gpu_mhz=114.75)
    yield rise("TX2 almost idle, rise over the EMC's range", "tx2", rows, "power_w", False, True)
    rows = read_rows(data / TX2_SWEEP, cpu_mhz=345.6, emc_mhz=1866)
    yield rise("TX2 almost idle, rise over the GPU's range", "tx2", rows, "power_w", False, True)
    rows = read_rows(data / ORIN_NX_SWEEP, gpu_mhz=1020)
    yield rise("Orin NX mostly idle, rise from EMC 665.6 MHz", "orin-nx", rows, "power_w", False, True)
    rows = read_rows(data / ORIN_NX_SWEEP, emc_mhz=2133)
    yield rise("Orin NX mostly idle, rise from GPU 612 MHz", "orin-nx", rows, "power_w", False, True)


def savings(
    costs: Sequence[tuple[float, float]], baseline: tuple[float, float], slacks: Iterable[float]
) -> list[float]:
    """Of the cheapest (latency, cost) that keeps each deadline. A deadline that the baseline misses is no case."""
    deadlines_ms = [slack * min(costs)[0] for slack in slacks]
    least = (min(cost for ms, cost in costs if ms <= limit_ms) for limit_ms in deadlines_ms if baseline[0] <= limit_ms)
    return [1 - cost / baseline[1] for cost in least]


def real_savings(data: Path) -> Iterator[tuple[str, str, list[float]]]:
    """The data, the baseline and each case's saving. No simulator is involved, and no margin is kept."""
    rows, cases = read_rows(data / NANO_SWEEP, batch=1), []
    for slack, duty, resting_w in itertools.product(SLACKS, DUTIES, NANO_IDLE_W):
        resting_mj = resting_w * slack * rows[-1]["latency_ms"] / duty
        costs = [(row["latency_ms"], resting_mj + (row["power_w"] - resting_w) * row["latency_ms"]) for row in rows]
        cases += savings(costs, costs[-1], [slack])
    yield "Nano, MobileNetV2", "stock", cases
    costs_by_clocks = {clocks_of(row): (row["latency_ms"], row["power_w"]) for row in read_rows(data / ORIN_NX_SWEEP)}
    costs, name = list(costs_by_clocks.values()), "Orin NX, MobileNetV2 at 33 Hz"
    yield name, "stock", savings(costs, costs_by_clocks[Clocks(ORIN_STOCK_EMC_MHZ, 612, 1984)], SLACKS)
    yield name, "top", savings(costs, costs[-1], SLACKS)
    for workload in ("mobilenet", "vit", "proxy", "slm"):
        rows = [row for row in read_rows(data / ORIN_RUNS, workload=workload) if "/partA/" in row["source"]]
        # With no period, tokens follow one another, and each costs its power times its time.
        costs = [(row["latency_ms"], row["power_w"] * (1 if row["rate_hz"] else row["latency_ms"])) for row in rows]
        stock = next(cost for cost, row in zip(costs, rows) if row["emc_mhz"] == ORIN_STOCK_EMC_MHZ)
        yield f"Orin Nano, {workload}, EMC only", "stock", savings(costs, stock, SLACKS)
        yield f"Orin Nano, {workload}, EMC only", "top", savings(costs, costs[-1], SLACKS)
    costs = [(row["latency_ms"], row["power_w"] * row["latency_ms"]) for row in read_rows(data / TX2_SWEEP)]
    yield "TX2, a benchmark that is no DNN, back to back", "top (no DNN)", savings(costs, costs[-1], SLACKS)


def simulated_savings(board: str, model: str, sweep: Sequence[Point], assumptions: Assumptions) -> list[float]:
    """Of the best fixed step against the stock governors, wherever those keep the deadline."""
    world, cases = World(board, model, sweep, assumptions=assumptions), []
    fastest_ms = min(world.true_latency_ms(clocks, 50) for clocks in world.steps)
    for slack, duty in itertools.product(SLACKS, DUTIES):
        deadline_ms, period_ms = slack * fastest_ms, slack * fastest_ms / duty
        with world.boot() as (simulator, _):
            latencies_ms, _, stock_w = play(simulator, model, period_ms, 100)
        with world.boot() as (simulator, pinned):
            pinned.pin(world.oracle(Goal(deadline_ms, period_ms)))
            if nearest_rank(latencies_ms, 99) <= deadline_ms:
                cases.append(1 - play(simulator, model, period_ms, 100)[2] / stock_w)
    return cases


def spread(cases: Sequence[float]) -> str:
    if not cases:
        return "no case"
    median, least, most = (round(100 * pick(cases)) for pick in (statistics.median, min, max))
    return f"{median}% ({least}% to {most}%, {len(cases)} cases)"


def print_markdown(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n")
    for cells in itertools.chain([header, ["---"] * len(header)], rows):
        print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    data = parser.parse_args().data
    if not (data / ORIN_RUNS).exists():
        parser.error(f"{data} does not hold the public measurements, which are not part of the project.")

    checks = (check for group in (stock_orin, host_work, power_levels, power_rises) for check in group(data))
    header = "Measurement", "Real", "Simulated", "Error", "Favours", "Role"
    title = "The simulator beside real boards. A source gave the simulator a constant, so only a check tests it."
    print_markdown(title, header, (check.cells() for check in checks))

    found = list(real_savings(data))
    for baseline in ("stock", "top"):
        counted = [(name, case) for name, kind, cases in found if kind == baseline for case in cases]
        found.append(("All", baseline, [case for _, case in counted]))
        found.append(("All but the proxy kernel", baseline, [case for name, case in counted if "proxy" not in name]))
    title = (
        "Savings of the best measured step, from real measurements alone. None has the stock governors' own energy, so"
        " 'stock' is the measured step nearest to where they run: the top on a Nano; on an Orin, the EMC at"
        f" {ORIN_STOCK_EMC_MHZ} MHz and the lowest GPU rate measured. 'top' is the highest clocks."
    )
    rows = ((name, kind, spread(cases), str(sum(case <= 0.1 for case in cases))) for name, kind, cases in found)
    print_markdown(title, ("Data", "Against", "Median saving", "Cases up to 10%"), rows)

    subjects = {
        "TX1, published ResNet152": ("tx1", "resnet152", ()),
        "Nano, replayed": ("nano", "net", read_sweep(data / NANO_SWEEP, where={"batch": "1"})),
        "Orin NX, replayed": ("orin-nx", "net", read_sweep(data / ORIN_NX_SWEEP, period_ms=ORIN_NX_PERIOD_MS)),
    }
    varied = (
        (name, *(spread(simulated_savings(*subject, assumptions)) for subject in subjects.values()))
        for name, assumptions in VARIED.items()
    )
    title = "Simulated median saving of the best fixed step against stock, where stock keeps the deadline."
    print_markdown(title, ("Assumptions", *subjects), varied)


if __name__ == "__main__":
    main()
