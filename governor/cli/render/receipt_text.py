"""The receipt that `run` prints."""

from __future__ import annotations

from typing import Any, Iterator

from governor.cli.render.output import counted, number

# A rate that is short of its goal by less than this is put down to how its ends were timed.
_SLACK = 0.98


def receipt_lines(receipt: dict[str, Any]) -> Iterator[str]:
    """Nothing for a program with no frames, of which the user has already been told."""
    frames, unit = receipt["frames"], receipt["unit"]
    if not frames:
        return
    board = f"a SIMULATED {receipt['board']}" if receipt["simulated"] else receipt["board"] or "this board"
    rate = f" at {number(receipt['fps'])} a second" if receipt["fps"] else ""
    prompts = f", and {counted(receipt['prompts'], 'prompt')}" if receipt["prompts"] else ""
    yield f"{receipt['model']} on {board}: {counted(frames, unit)}{rate}{prompts}."
    spread = f"p50 {number(receipt['p50_ms'], 'ms')}, p99 {number(receipt['p99_ms'], 'ms')}"
    if receipt["deadline_ms"]:
        misses = receipt["misses"]
        yield f"{misses:,} missed {receipt['deadline_ms']:.4g} ms ({misses / frames:.2%}); {spread}."
    else:
        measured = f", and the board drew {number(receipt['power_w'], 'W')} at the end" if receipt["power_w"] else ""
        yield f"{spread}. The limit was {receipt['power_limit_w']:g} W{measured}."
    if receipt["fps"] and receipt["period_ms"] and receipt["fps"] < _SLACK * 1000 / receipt["period_ms"]:
        yield f"That is below the goal of {1000 / receipt['period_ms']:.4g} a second."
    stock = receipt["stock"] or {}
    energies = [
        receipt["energy_mj"] and f"{number(receipt['energy_mj'], 'mJ')} a {unit} at the clocks that it settled on",
        stock.get("energy_mj") and f"{number(stock['energy_mj'], 'mJ')} under stock",
        stock.get("misses") and f"{stock['misses']:,} of stock's {counted(stock['frames'], unit)} missed",
    ]
    if any(energies):
        yield f"Measured for the whole board: {'; '.join(filter(None, energies))}."
    yield from dict.fromkeys(filter(None, (receipt["verdict"], receipt["advice"])))
