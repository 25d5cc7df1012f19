"""Sweeps that the search was not built on: other public ones, altered copies of the TX2's, and made-up rough boards."""

from __future__ import annotations

from pathlib import Path
from typing import Iterator, Sequence

import numpy as np

from governor.board.catalog import steps_for
from governor.fitting.points import steps_of
from governor.importers.sweep_table import read_sweep
from governor.model.clocks import Steps
from governor.model.profile import Point

_BOARDS = ("tx1", "tx2", "agx-xavier", "orin-nano", "xavier-nx", "agx-orin")
_MOST_RATES = (6, 8, 8)


def other_real(data: Path) -> Iterator[list[Point]]:
    for path in sorted(data.glob("sweeps/*.csv")):
        if not path.stem.startswith("tx2") and not path.stem.endswith("33hz"):
            yield read_sweep(path)
    columns = {"cpu": "core_freq", "latency": "inference_time:s", "power": ""}
    for cores in (1, 2, 3):
        where = {f"core{core}_status": str(int(core < cores)) for core in range(4)}
        raw = data / "samples" / "tx2-xception-800px-raw.csv"
        yield read_sweep(raw, columns=columns, where=where)
    yield read_sweep(data / "boards" / "tx2-hsto-three-clocks.csv", columns={"latency": "kernel_ms"})
    yield read_sweep(data / "boards" / "nano-mobilenet-gpu-sweep.csv", where={"batch": "1"})


def sub_grid(sweep: Sequence[Point], seed: int) -> list[Point]:
    """A random two thirds of each clock's rates, as another power mode or release would leave."""
    rng = np.random.default_rng(seed)
    kept = (rng.choice(rates, max(3, 2 * len(rates) // 3), replace=False).tolist() for rates in steps_of(sweep).axes)
    steps = Steps.of(*kept)
    return [point for point in sweep if point.clocks in steps]


def perturbed(sweep: Sequence[Point], seed: int) -> list[Point]:
    """Each clock matters a little more or less, and each value moves by 1%."""
    rng = np.random.default_rng(seed)
    tilts = np.log(np.array([point.clocks for point in sweep]) / steps_of(sweep).top) @ rng.uniform(-0.1, 0.03, 3)
    factors = np.exp(tilts + rng.normal(0, 0.01, len(sweep)))
    return [
        point.model_copy(update={"latencies_ms": [point.mean_ms * factor]})
        for point, factor in zip(sweep, factors.tolist())
    ]


def made_up(seed: int) -> list[Point]:
    """Layers that wait for memory, arithmetic or their launch, which no fitted form describes.

    Each value has 0.5 to 3% of noise, up to 6% of the steps are 10 to 50% slow, and one memory rate in three boards
    has poor timings.
    """
    rng = np.random.default_rng(seed)
    listed = steps_for(_BOARDS[seed % len(_BOARDS)])
    assert listed
    spaced = (np.linspace(0, len(rates) - 1, most).round().astype(int) for rates, most in zip(listed.axes, _MOST_RATES))
    steps = Steps.of(*(np.unique(np.take(rates, rows)).tolist() for rates, rows in zip(listed.axes, spaced)))
    memory, compute, host = (np.array(list(steps)) / steps.top).T
    timings = rng.normal(1, 0.015, len(steps.emc_mhz))
    timings[rng.integers(len(timings))] *= 0.7 if rng.random() < 1 / 3 else 1
    bandwidth = memory * np.repeat(timings, len(memory) // len(timings))
    work = rng.lognormal(0, 1, 30)
    traffic, launch = work * rng.lognormal(np.log(rng.uniform(0.2, 0.9)), 1, 30), rng.uniform(0.02, 0.5) * work.mean()
    waits = np.maximum(np.maximum(traffic / bandwidth[:, None], work / compute[:, None]), launch / host[:, None])
    latency = waits.sum(axis=1) / work.sum() + rng.uniform(0, 0.15) / host
    latency *= rng.lognormal(0, rng.uniform(0.005, 0.03), len(latency))
    latency *= np.where(rng.random(len(latency)) < rng.uniform(0, 0.06), rng.uniform(1.1, 1.5, len(latency)), 1)
    speed = latency.min() / latency
    memory_v, compute_v, host_v = (
        np.maximum(rng.uniform(0.6, 0.8), 0.35 + 0.65 * each) for each in (memory, compute, host)
    )
    power_w = 1.5 + memory_v**2 * (1.5 * memory + 2 * speed) + rng.uniform(0.5, 2) * host_v**2 * host
    power_w += rng.uniform(4, 8) * compute_v**2 * (0.85 * speed + 0.15 * compute)
    rows = zip(steps, 20 * latency, power_w * rng.lognormal(0, 0.01, len(speed)))
    return [Point(**clocks._asdict(), latencies_ms=[ms], power_w=watts) for clocks, ms, watts in rows]
