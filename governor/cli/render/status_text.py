"""The phrases that `status` and its live screen share. The daemon may be an older one, with fewer keys."""

from __future__ import annotations

from typing import Any

from governor.cli.render.output import number
from governor.cli.render.plan_text import not_in_effect


def board(status: dict[str, Any]) -> str:
    name = f"{status['board']}{' (simulated)' if status['simulated'] else ''}"
    mode = status["power_mode"] and f"power mode {status['power_mode']}"
    return ", ".join(filter(None, [name, status["release"], mode]))


def clock_owner(status: dict[str, Any]) -> str:
    return str(status["reason"]) if status["pinned"] else "the board's own"


def assigned(part: dict[str, Any]) -> str:
    task = f"{part['model']} within {part['deadline_ms']:g} ms"
    if not part["offload"]:
        return f"{part['device']} runs {task} locally"
    server = f" to {part['server']}" if part.get("server") else ""
    power = f" at {number(part['tx_power_w'], 'W')}" if part["tx_power_w"] else ""
    radio = part["bandwidth_mhz"] and f"over {number(part['bandwidth_mhz'], 'MHz')}{power}"
    pace = part.get("rate_mbit_s") and f"paced to {number(part['rate_mbit_s'], 'Mbit/s')}"
    return ", ".join(filter(None, [f"{part['device']} offloads {task}{server}", radio, pace]))


def unit(hold: dict[str, Any]) -> str:
    return hold.get("unit") or "frame"


def goal(hold: dict[str, Any]) -> str:
    if hold["deadline_ms"] is None:
        wanted = f"as fast as {hold['power_limit_w']:g} W allows"
    else:
        wanted = f"{hold['deadline_ms']:g} ms at p{hold['percentile']:g}"
    period = f", a {unit(hold)} every {hold['period_ms']:g} ms" if hold["period_ms"] else ""
    return f"{wanted}{period}{f': {trouble(hold)}' if trouble(hold) else ''}"


def trouble(hold: dict[str, Any]) -> str:
    return "" if hold["feasible"] else "not in effect" if not_in_effect(hold) else "CANNOT be met"


def reported(hold: dict[str, Any]) -> str:
    if not hold["reports"]:
        return "nothing"
    spread = f"p50 {number(hold['p50_ms'], 'ms')}, p99 {number(hold['p99_ms'], 'ms')}"
    count = (
        f"{hold['reports']} in all" if hold["deadline_ms"] is None else f"{hold['misses']} of {hold['reports']} missed"
    )
    unusual = "".join(f", {hold[kind]} {kind}" for kind in ("abandoned", "oversized") if hold.get(kind))
    offloaded = f"; {hold['offloaded_share']:.0%} offloaded" if hold.get("offloaded_share") else ""
    return f"{spread}; {count}{unusual}{offloaded}"


def measured(hold: dict[str, Any]) -> str:
    figures = (("fps", f"{unit(hold)}s a second"), ("energy_mj_measured", f"mJ a {unit(hold)} for the whole board"))
    return ", ".join(number(hold[key], name) for key, name in figures if hold.get(key))


def saving(hold: dict[str, Any]) -> str:
    """The saving with its interval, or nothing if it was not measured."""
    receipt = hold.get("receipt") or {}
    if receipt.get("saving_percent") is None:
        return ""
    interval = receipt.get("saving_interval_percent")
    return f"{receipt['saving_percent']:.1f}%" + (" ({:.1f} to {:.1f})".format(*interval) if interval else "")


def against_stock(hold: dict[str, Any]) -> str:
    """The saving, and whichever of the two energies behind it were measured."""
    receipt = hold.get("receipt") or {}
    energies = ("", receipt.get("energy_mj")), ("stock ", (receipt.get("stock") or {}).get("energy_mj"))
    known = ", ".join(f"{whose}{number(mj, 'mJ')} a {unit(hold)}" for whose, mj in energies if mj is not None)
    return "; ".join(filter(None, [saving(hold), known]))


def verdict(hold: dict[str, Any]) -> str:
    return (hold.get("receipt") or {}).get("verdict") or ""
