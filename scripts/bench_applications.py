#!/usr/bin/env python3
"""Whole applications on simulated boards, under governor, the stock governors and the best fixed step.

The per-token times are Daniel Kang's (dankang21/jetson-latency-lab, Apache-2.0).
"""

from __future__ import annotations

import argparse
import csv
from collections import Counter
from pathlib import Path
from statistics import median
from typing import Iterable

from governor.control.types import ControlSettings
from governor.sim.bench.cases import Kit, known_cases, mixture
from governor.sim.bench.judge import Case, Verdict, judge
from governor.sim.bench.world import World
from governor.sim.workload.assumptions import CAUTIOUS, DEFAULT
from governor.store.config import Config

TOKEN_TIMES = "boards/orin-nano-qwen-per-token.csv"
MIXED_BOARDS = ("tx1", "tx1", "nano", "tx2", "orin-nano")
TARGETS = {
    "misses": "Misses within the percentile, where some step can do that",
    "count": "`status` counts every miss",
    "rate": "The frame rate and each neighbour's at least 95% of stock's",
    "stock": "At most 1% over stock's energy, where stock keeps the deadline",
    "best": "At most 3% over the best fixed step's, with no neighbour",
}


def token_times(data: Path) -> list[float]:
    """At the top memory rate, against their median."""
    if not (data / TOKEN_TIMES).exists():
        print(f"Leaving out real per-token times: {data / TOKEN_TIMES} is not part of the project, and is not there.")
        return []
    with (data / TOKEN_TIMES).open() as file:
        rows = [(float(row["emc_mhz"]), float(row["latency_ms"])) for row in csv.DictReader(file)]
    times_ms = [latency_ms for emc_mhz, latency_ms in rows if emc_mhz == max(rows)[0]]
    return [time_ms / median(times_ms) for time_ms in times_ms]


def line(verdict: Verdict) -> str:
    ours, stock = verdict.ours, verdict.stock
    cells = (
        verdict.case.name,
        f"{ours.misses}{'' if verdict.possible else ' (no step can)'}",
        "-" if verdict.rate is None else f"{verdict.rate:.0%}",
        f"{verdict.over_stock:+.1%}{'' if stock.keeps else ' (it misses)'}",
        "-" if verdict.over_best is None else f"{verdict.over_best:+.1%}",
        ", ".join(verdict.failures()) or "none",
    )
    return f"| {' | '.join(cells)} |"


def table(cases: Iterable[Case], every_case: bool) -> list[Verdict]:
    print("| Simulated case | Misses | Rate against stock | Energy against stock | Against the best step | Missed |")
    print("|---|--:|--:|--:|--:|---|")
    verdicts = []
    for verdict in map(judge, cases):
        verdicts.append(verdict)
        if every_case or any(verdict.failures()):
            print(line(verdict), flush=True)
    return verdicts


def summarise(verdicts: list[Verdict]) -> None:
    failures = Counter(failure for verdict in verdicts for failure in verdict.failures())
    applies = {
        "misses": sum(verdict.possible for verdict in verdicts),
        "count": sum(verdict.case.application.client != "silent" for verdict in verdicts),
        "rate": sum(verdict.rate is not None for verdict in verdicts),
        "stock": sum(verdict.stock.keeps for verdict in verdicts),
        "best": sum(verdict.best is not None for verdict in verdicts),
    }
    print("\n| Target | Met |\n|---|--:|")
    for key, target in TARGETS.items():
        print(f"| {target} | {applies[key] - failures[key]} of {applies[key]} |")
    print(f"| All of them | {sum(not any(verdict.failures()) for verdict in verdicts)} of {len(verdicts)} |")
    changes = sorted(verdict.over_stock for verdict in verdicts if verdict.stock.keeps)
    if changes:
        spread = f"median {median(changes):+.1%}, from {changes[0]:+.1%} to {changes[-1]:+.1%}"
        print(f"\nEnergy against stock, where stock keeps the deadline: {spread}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    parser.add_argument("--mixtures", type=int, metavar="N", help="draw N mixtures instead of the known cases")
    parser.add_argument("--seed", type=int, default=0, help="of the noise, or of the first mixture")
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--board", default="tx1", help="of the known cases")
    parser.add_argument("--only", default="", metavar="TEXT", help="the cases whose names hold this")
    parser.add_argument("--cautious", action="store_true", help="with the assumed watts that favour governor at zero")
    parser.add_argument("--exclusive", action="store_true", help="as if the config gave the board to the holds")
    parser.add_argument("--every-case", action="store_true", help="list the mixtures that meet their targets too")
    arguments = parser.parse_args()
    tokens, assumptions = token_times(arguments.data), CAUTIOUS if arguments.cautious else DEFAULT

    def kit(board: str, seed: int) -> Kit:
        return Kit(World(board, "resnet152", seed=seed, assumptions=assumptions), arguments.frames)

    if arguments.mixtures:
        kits = {board: kit(board, 0) for board in set(MIXED_BOARDS)}
        seeds = range(arguments.seed, arguments.seed + arguments.mixtures)
        cases: Iterable[Case] = (mixture([kits[board] for board in MIXED_BOARDS], seed, tokens) for seed in seeds)
    else:
        cases = known_cases(kit(arguments.board, arguments.seed), tokens)
    config = Config(control=ControlSettings(exclusive=arguments.exclusive))
    cases = (case._replace(config=config) for case in cases if arguments.only in case.name)
    summarise(table(cases, arguments.every_case or not arguments.mixtures))


if __name__ == "__main__":
    main()
