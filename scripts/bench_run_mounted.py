#!/usr/bin/env python3
"""The real `governor run` and daemon, from no profile and in real time, on mounted fakes. It needs a quiet machine."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import List, Tuple

from background import governor

from governor.base.connection import call
from governor.model.percentile import nearest_rank
from governor.model.plan import Goal
from governor.sim.bench import unedited
from governor.sim.bench.application import Application, Part
from governor.sim.bench.judge import Case
from governor.sim.bench.world import World

CASES = {"tx1": 30, "tx2": 10, "xavier-nx": 15, "orin-nano": 5}  # frames a second
LOAD, RUN_S, JUDGED_S, LOOK_S = 0.5, 180, 30, 0.5
# For each frame: the board's energy so far, its latency, and how much of that was the mount's.
Frames = List[Tuple[float, float, float]]
PROGRAM = """
import json, sys, time
from pathlib import Path
sim, scale, fps, seconds = Path(sys.argv[1], "sim"), sys.argv[2], int(sys.argv[3]), int(sys.argv[4])
frames, due_s = [], time.monotonic()
for frame in range(fps * seconds):
    time.sleep(max(due_s - time.monotonic(), 0))
    start_s = time.monotonic()
    simulated_ms = float((sim / f"infer/resnet152@{scale}").read_text())
    took_ms = 1000 * (time.monotonic() - start_s)
    print(f"inference took {took_ms:.2f} ms", flush=True)
    frames.append((float((sim / "energy_mj").read_text()), took_ms, took_ms - simulated_ms))
    due_s = max(due_s + 1 / fps, time.monotonic())
Path("frames.json").write_text(json.dumps(frames))
"""


def last_mj(frames: Frames, fps: int) -> float:
    return (frames[-1][0] - frames[-1 - JUDGED_S * fps][0]) / (JUDGED_S * fps)


def governed_mj(frames: Frames, reasons: list[tuple[int, str]]) -> float:
    """Between looks at which the hold was neither learning nor measuring stock."""
    settled = [(count, "learn" not in reason and "to measure" not in reason) for count, reason in reasons]
    spans = [(first, last) for (first, was), (last, still) in zip(settled, settled[1:]) if was and still]
    return sum(frames[last - 1][0] - frames[first - 1][0] for first, last in spans) / sum(b - a for a, b in spans)


def measure(board: str, fps: int, folder: Path) -> str:
    world, period_ms, root, socket = World(board, "resnet152"), 1000 / fps, folder / "fake", folder / "socket"
    scale = LOAD * period_ms / world.true_latency_ms(world.steps.top, 50)
    reasons: list[tuple[int, str]] = []  # after so many frames

    def play(seconds: int, *prefix: object) -> Frames:
        argv = (*prefix, sys.executable, "-c", PROGRAM, root, scale, fps, seconds)
        quiet = subprocess.DEVNULL
        with subprocess.Popen(list(map(str, argv)), cwd=folder, stdout=quiet, stderr=quiet) as process:
            while process.poll() is None:
                holds = call(socket, "status")["holds"] if prefix else []
                reasons.extend((hold["reports"], hold["reason"]) for hold in holds if hold["reports"])
                time.sleep(LOOK_S)
        if process.returncode:
            sys.exit(f"The program ended with status {process.returncode}.")
        frames: Frames = json.loads((folder / "frames.json").read_text())
        return frames

    places = "--sysfs-root", root, "--socket", socket, "--state-dir", folder, "--config", os.devnull
    run = sys.executable, "-m", "governor", "run", "--socket", socket, "--fps", fps, "--summary", "receipt.json", "--"
    with governor(root / "sim/board", "sim", "mount", root, "--board", board):
        stock = play(JUDGED_S + 5)
        with governor(socket, "daemon", *places):
            ours = play(RUN_S, *run)
    receipt = json.loads((folder / "receipt.json").read_text())
    # The best step is found in virtual time, so it is allowed the mount's usual delay but none of its jitter.
    goal = Goal(period_ms - median(mount_ms for _, _, mount_ms in ours), period_ms)
    case = Case("", world, Application([Part(None, goal, world.model, scale)], RUN_S * fps))
    best = unedited.best_fixed(case, unedited.stock(case))
    told, interval = receipt["saving_percent"], receipt["saving_interval_percent"]
    cells = (
        f"{sum(took_ms > period_ms for _, took_ms, _ in ours)} of {len(ours)} ({receipt['misses']})",
        f"{last_mj(ours, fps) / best.energy_mj - 1:+.1%}" if best else "-",
        f"{nearest_rank([mount_ms for _, _, mount_ms in ours[-JUDGED_S * fps :]], 99):.1f} ms",
        f"{1 - governed_mj(ours, reasons) / last_mj(stock, fps):.1%}",
        receipt["verdict"] if told is None else f"{told}% ({interval[0]} to {interval[1]})",
    )
    return f"| {board}, {fps} fps | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--board", choices=CASES, action="append", help="default: each in turn")
    boards = parser.parse_args().board or CASES
    print("| Fake | Misses (receipt) | Over the best step | The mount's p99 | True saving | The receipt's |")
    for board in boards:
        with tempfile.TemporaryDirectory() as name:
            print(measure(board, CASES[board], Path(name)), flush=True)


if __name__ == "__main__":
    main()
