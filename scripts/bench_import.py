"""Time and memory of the importers against file size, as ratios measured in one run.

Usage: python scripts/bench_import.py [--rows N]

Each read runs in a process of its own, so that its peak memory is its own. The baseline is the least that a reader
could do in Python: csv.reader and float() on every cell, or for tegrastats one split of each line.
"""

from __future__ import annotations

import argparse
import csv
import multiprocessing
import random
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Callable, Iterator, NamedTuple

from governor.cli.render.output import print_table
from governor.importers.meter import read_power_log
from governor.importers.sweep_table import read_sweep

GROWTH = 10
# Linear growth is 1 and quadratic is 10.
WORST_COST_PER_ROW = 1.5
CLOCKS = [(emc, 76.8 * step) for emc in (408, 665.6, 800, 1065.6, 1331.2, 1600) for step in range(1, 14)]


def sweep_lines(rows: int) -> Iterator[str]:
    noise = random.Random(0)
    yield "emc_mhz,gpu_mhz,cpu_mhz,latency_ms,power_w\n"
    for row in range(rows):
        emc, gpu = CLOCKS[row * len(CLOCKS) // rows]
        yield f"{emc},{gpu:.1f},1734,{noise.gauss(4e4 / emc + 9e4 / gpu, 1):.4f},{noise.gauss(4, 0.1):.4f}\n"


def decimal_comma_lines(rows: int) -> Iterator[str]:
    return (line.replace(",", ";").replace(".", ",") for line in sweep_lines(rows))


def meter_lines(rows: int) -> Iterator[str]:
    yield "time_s,power_w\n"
    for row in range(rows):
        yield f"{1.7e9 + row / 1000:.3f},{4 + row % 97 / 100:.2f}\n"


def tegrastats_lines(rows: int) -> Iterator[str]:
    for row in range(rows):
        emc, gpu = CLOCKS[row * len(CLOCKS) // rows]
        yield (
            f"{time.strftime('%m-%d-%Y %H:%M:%S', time.gmtime(1.7e9 + row // 10))} RAM 2100/3964MB (lfb 90x4MB) "
            f"CPU [9%@1734,4%@1734,0%@1734,1%@1734] EMC_FREQ 20%@{int(emc)} GR3D_FREQ 99%@{int(gpu) - row % 3} "
            f"CPU@41C GPU@40.5C VDD_IN {4000 + row % 97}/4050 VDD_CPU 400/410 VDD_GPU 1500/1490\n"
        )


def bare_table(path: Path) -> object:
    with path.open() as file:
        rows = csv.reader(file, delimiter=";" if ";" in file.readline() else ",")
        return sum(float(cell.replace(",", ".")) for row in rows for cell in row)


def bare_lines(path: Path) -> object:
    with path.open() as file:
        return sum(len(line.split()) for line in file)


class Case(NamedTuple):
    name: str
    lines: Callable[[int], Iterator[str]]
    read: Callable[[Path], object]
    baseline: Callable[[Path], object]


class Cost(NamedTuple):
    cpu_s: float
    peak_bytes: int


CASES = (
    Case("sweep", sweep_lines, read_sweep, bare_table),
    Case("sweep, decimal commas", decimal_comma_lines, read_sweep, bare_table),
    Case("meter log", meter_lines, read_power_log, bare_table),
    Case("tegrastats log", tegrastats_lines, read_power_log, bare_lines),
)


def cost_here(read: Callable[[Path], object], path: Path) -> Cost:
    before_kib, start_s = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    read(path)
    return Cost(time.process_time() - start_s, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kib) * 1024)


def cost(read: Callable[[Path], object], path: Path) -> Cost:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(cost_here, read, path).result()


def measure(case: Case, rows: int, path: Path) -> tuple[list[str], bool]:
    """The table's row, and whether the growth is linear."""
    costs = []
    for count in (rows // GROWTH, rows):
        with path.open("w") as file:
            file.writelines(case.lines(count))
        costs.append(cost(case.read, path))
    small, large = costs
    time_growth = large.cpu_s / small.cpu_s / GROWTH
    memory_growth = large.peak_bytes / max(small.peak_bytes, 1) / GROWTH
    against_baseline = large.cpu_s / cost(case.baseline, path).cpu_s
    figures = f"{time_growth:.2f}", f"{memory_growth:.2f}", f"{against_baseline:.1f}"
    row = [case.name, *figures, f"{large.cpu_s:.1f}", f"{large.peak_bytes / rows:.0f}"]
    return row, max(time_growth, memory_growth) <= WORST_COST_PER_ROW


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=2_000_000, help="rows in the larger file (default: %(default)s)")
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as folder:
        table, linear = zip(*(measure(case, rows, Path(folder) / "input") for case in CASES))
    print(f"Growth is the cost of a row at {rows:,} rows over that at {rows // GROWTH:,}: 1 is linear.")
    print_table(("File", "Time growth", "Memory growth", "Time / baseline", "CPU s", "Bytes a row"), table)
    print(f"Growth of at most {WORST_COST_PER_ROW}: {'met' if all(linear) else 'MISSED'}")
    return 0 if all(linear) else 1


if __name__ == "__main__":
    sys.exit(main())
