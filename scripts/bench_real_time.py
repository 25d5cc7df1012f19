#!/usr/bin/env python3
"""A sample of the whole applications in real time: the real daemon and client, on a mounted fake TX1.

The board is still simulated, but the timers, threads, socket and files are real. It needs a quiet machine.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

from background import governor

from governor.base.connection import call
from governor.client import Governor, Hold
from governor.sim.bench.cases import Kit, known_cases
from governor.sim.bench.judge import Case
from governor.sim.bench.neighbour import Neighbour
from governor.sim.bench.world import World
from governor.sim.mount import remote
from governor.store.profiles import ProfileStore

SAMPLE = (
    "pre-processing outside the block",
    "a GPU neighbour at 20 Hz",
    "every tenth frame three times as heavy",
    "batches of 1, 2 and 4",
    "irregular events",
    "no frames reported, with long gaps",
    "23 ms at 30 fps",
)
WARM_UP_SHARE = 0.15


class Figures(NamedTuple):
    frames: int
    misses: int
    fps: float
    energy_mj: float
    neighbour_jobs: int


def sleep_until(at_s: float) -> None:
    time.sleep(max(at_s - time.monotonic(), 0.0))


def neighbour_jobs(root: Path, neighbour: Neighbour, top_ms: float, stop: threading.Event, done: list[float]) -> None:
    due_s = time.monotonic()
    while not stop.is_set():
        remote.infer(root, "resnet152", neighbour.job_ms / top_ms)
        done.append(time.monotonic())
        due_s = max(due_s + neighbour.period_ms / 1000, done[-1])
        sleep_until(due_s)


def play(root: Path, case: Case, top_ms: float, hold: Hold | None, duration_s: float) -> Figures:
    application, (part,) = case.application, case.application.parts
    stop = threading.Event()
    jobs_s: list[float] = []
    others = [
        threading.Thread(target=neighbour_jobs, args=(root, each, top_ms, stop, jobs_s)) for each in case.neighbours
    ]
    for thread in others:
        thread.start()
    marks: list[tuple[float, float]] = []
    misses, due_s, planned_s = 0, time.monotonic(), 0.0
    while planned_s < duration_s:
        frame = len(marks)
        sleep_until(due_s)
        marks.append((time.monotonic(), remote.energy_mj(root)))
        if application.outside_ms:
            remote.run_cpu(root, application.outside_ms)
        start_s, reports = time.monotonic(), hold and application.client == "inference"
        with hold.inference(application.size(frame)) if hold and reports else contextlib.nullcontext():
            remote.infer(root, part.simulated, part.scale * application.work(frame))
        misses += 1000 * (time.monotonic() - start_s) > part.goal.deadline_ms
        planned_s += application.interval_s(frame)
        due_s = max(due_s + application.interval_s(frame), time.monotonic())
    stop.set()
    for thread in others:
        thread.join()
    counted = marks[round(WARM_UP_SHARE * len(marks)) :]
    (from_s, from_mj), (to_s, to_mj), frames = counted[0], counted[-1], len(counted) - 1
    jobs = sum(from_s <= at_s <= to_s for at_s in jobs_s)
    return Figures(len(marks), misses, frames / (to_s - from_s), (to_mj - from_mj) / frames, jobs)


def compare(case: Case, top_ms: float, duration_s: float) -> str:
    (part,) = case.application.parts
    assert part.profile
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        root, socket_path = Path(name, "fake"), Path(name, "g.sock")
        ProfileStore(Path(name)).save(part.profile)
        stack.enter_context(governor(root / "sim/board", "sim", "mount", root, "--board", "tx1"))
        stock, found = play(root, case, top_ms, None, duration_s), remote.settings(root)
        places = "--sysfs-root", root, "--socket", socket_path, "--state-dir", name, "--config", os.devnull
        stack.enter_context(governor(socket_path, "daemon", *places))
        client = Governor(str(socket_path), strict=True, timeout_s=30)
        with client.hold(part.profile.setup.model, part.goal.deadline_ms, part.goal.period_ms) as hold:
            ours = play(root, case, top_ms, hold, duration_s)
            (status,) = call(socket_path, "status")["holds"]
        if remote.settings(root) != found:
            sys.exit("The board was not restored.")
    rates = [ours.fps / stock.fps, *([ours.neighbour_jobs / stock.neighbour_jobs] if case.neighbours else [])]
    measured_mj = status["energy_mj_measured"]
    cells = (
        f"{ours.misses} of {ours.frames} ({status['misses'] if status['reports'] else '-'})",
        f"{stock.misses}",
        f"{min(rates):.0%}",
        f"{ours.energy_mj / stock.energy_mj - 1:+.1%}",
        f"{measured_mj / ours.energy_mj - 1:+.1%}" if measured_mj else "-",
    )
    return f"| {case.name} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seconds", type=float, default=30.0, help="of each case, under stock and again under governor"
    )
    parser.add_argument("--only", default="", metavar="TEXT", help="the cases whose names hold this")
    arguments = parser.parse_args()
    kit = Kit(World("tx1", "resnet152"), 0)
    print("| Case | Misses (by `status`) | Stock's | Rate against stock | Energy against stock | Meter's error |")
    print("|---|--:|--:|--:|--:|--:|")
    for case in known_cases(kit):
        if case.name in SAMPLE and arguments.only in case.name:
            print(compare(case, kit.top_ms, arguments.seconds), flush=True)


if __name__ == "__main__":
    main()
