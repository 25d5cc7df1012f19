"""The receipt that `run` prints."""

from __future__ import annotations

from typing import Any, Iterator

from governor.cli.render.output import counted, number

# A rate that is short of its goal by less than this, and one frame, is put down to how its ends were timed.
_SLACK = 0.98


def receipt_lines(receipt: dict[str, Any]) -> Iterator[str]:
    """Nothing for a program with no frames, of which the user has already been told."""
    frames, unit = receipt["frames"], receipt["unit"]
    if not (frames or receipt["prompts"]):
        return
    board = f"a SIMULATED {receipt['board']}" if receipt["simulated"] else receipt["board"] or "this board"
    yield f"{receipt['model']} on {board}: {_count(receipt, unit)}."
    if not frames:
        return
    if receipt["abandoned"]:
        yield f"{receipt['abandoned']:,} of them failed or did not finish."
    if timing := _timing(receipt, receipt["deadline_ms"]):
        yield f"{timing}."
    if receipt["power_limit_w"]:
        measured = f", and the board drew {number(receipt['power_w'], 'W')} at the end" if receipt["power_w"] else ""
        yield f"The limit was {receipt['power_limit_w']:g} W{measured}."
    yield from _against_the_rate(receipt)
    for other in receipt["other_models"]:
        figures = filter(None, (_count(other, unit), _timing(other, receipt["deadline_ms"])))
        yield f"Apart from those, {other['model']} in another thread or process: {'; '.join(figures)}."
    stock = receipt["stock"] or {}
    energies = [
        receipt["energy_mj"] and f"{number(receipt['energy_mj'], 'mJ')} a {unit} once governed",
        stock.get("energy_mj") and f"{number(stock['energy_mj'], 'mJ')} under stock",
    ]
    if any(energies):
        yield f"Measured for the whole board: {'; '.join(filter(None, energies))}."
    if stock.get("misses"):
        yield f"Under stock, {stock['misses']:,} of {counted(stock['frames'], unit)} missed."
    yield from dict.fromkeys(filter(None, (receipt["verdict"], receipt["advice"])))


def _count(figures: dict[str, Any], unit: str) -> str:
    work = figures["mean_work"] or 1
    batches = f" (batches of {work:.3g})" if work > 1 else ""
    rate = f" at {number(figures['fps'])} a second" if figures["fps"] else ""
    warm_up = f" after a warm-up of {figures['warm_up_frames']}" if rate and figures["warm_up_frames"] else ""
    prompts = f", and {counted(figures['prompts'], 'prompt')}" if figures["prompts"] else ""
    return f"{counted(figures['frames'], unit)}{batches}{rate}{warm_up}{prompts}"


def _timing(figures: dict[str, Any], deadline_ms: float | None) -> str:
    parts = []
    if deadline_ms and figures["frames"]:
        parts.append(f"{figures['misses']:,} missed {deadline_ms:.4g} ms ({figures['misses'] / figures['frames']:.2%})")
    if figures["p50_ms"] is not None:
        parts.append(f"p50 {number(figures['p50_ms'], 'ms')}, p99 {number(figures['p99_ms'], 'ms')}")
    return "; ".join(parts)


def _against_the_rate(receipt: dict[str, Any]) -> Iterator[str]:
    fps, period_ms = receipt["fps"], receipt["period_ms"]
    if not (fps and period_ms):
        return
    intervals = max(receipt["frames"] - receipt["warm_up_frames"] - 1, 1)
    if fps * (intervals + 1) / intervals < _SLACK * 1000 / period_ms:
        yield f"The rate was below the goal of {1000 / period_ms:.4g} a second."
    elif receipt["misses"] and (receipt["p50_ms"] or 0) > max(receipt["deadline_ms"] or float("inf"), 2000 / fps):
        yield "The rate was kept, so the late frames may have waited in a queue, as they do when read from a file."
