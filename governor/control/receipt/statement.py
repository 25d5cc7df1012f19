"""What a comparison has shown, as figures and a sentence."""

from __future__ import annotations

from typing import Any

from governor.control.receipt.comparison import Comparison, Turns
from governor.control.receipt.sample import Saving
from governor.model.profile import StockRun

_NOTABLY_FASTER = 0.95


def statement(comparison: Comparison, interval_s: float, why_unsettled: str) -> dict[str, Any]:
    """`interval_s` is between the present frames. `why_unsettled` is the verdict if governing was not measured."""
    saving = comparison.loss or comparison.overall
    governed, stock = saving or (comparison.governed, comparison.stock)
    percents = [round(100 * share, 1) for share in (saving.share, *saving.interval)] if saving else None
    if comparison.stock_rules:
        governed, percents = stock, [0.0, 0.0, 0.0]
    counts = comparison.stock_frames, comparison.stock_misses
    told = dict(zip(("frames", "misses"), counts if comparison.stock_frames else (None, None)))
    return {
        "energy_mj": governed and round(governed.energy_mj, 3),
        "stock": {**told, "energy_mj": stock and round(stock.energy_mj, 3)} if stock or counts[0] else None,
        "saving_percent": percents and percents[0],
        "saving_interval_percent": percents and percents[1:],
        "verdict": _verdict(comparison, saving, interval_s) if saving else _why_none(comparison, why_unsettled),
    }


def stock_run(comparison: Comparison, deadline_ms: float) -> StockRun | None:
    """What this run has measured of stock, for the profile."""
    stock, governed, frames = comparison.stock, comparison.governed, comparison.stock_frames
    if stock is None or not comparison.baseline.is_sure or comparison.failures or not comparison.stock_time_ms:
        return None
    return StockRun(
        deadline_ms=deadline_ms,
        period_ms=round(comparison.stock_time_ms / frames, 4),
        latency_ms=round(comparison.stock_latency_ms / frames, 6),
        energy_mj=round(stock.energy_mj, 6),
        error_mj=round(stock.error * stock.energy_mj, 6),
        governed_mj=governed and round(governed.energy_mj, 6),
    )


def _verdict(comparison: Comparison, saving: Saving, interval_s: float) -> str:
    low, high = saving.interval
    if comparison.stock_rules:
        return f"The stock governors rule, as governing was measured to use {-saving.share:.1%} more."
    outcome = f"Saved {saving.share:.1%} against the stock governors"
    if low <= 0:
        outcome = "The stock governors were as good" if high >= 0 else "The stock governors used less"
    verdict = f"{outcome} (95% interval of the saving: {low:.1%} to {high:.1%})."
    if comparison.saving is None:
        verdict += " Stock has not been measured since the load changed; --compare follows a changing load."
    elif comparison.borrowed:
        verdict += " Stock's figure is from an earlier run that governed alike; --compare measures it afresh."
    if comparison.pauses and not comparison.by_cycles:
        verdict += " That is while frames were running: pauses and prompts are left out."
    stock_s = comparison.stock_time_ms / max(comparison.stock_frames, 1) / 1000
    if 0 < stock_s < _NOTABLY_FASTER * interval_s and not comparison.wants_stock:
        verdict += f" Stock ran faster than the goal needs, at {1 / stock_s:.3g} a second against {1 / interval_s:.3g}."
    if comparison.failures:
        verdict += " Stock later missed the goal."
    return verdict


def _why_none(comparison: Comparison, why_unsettled: str) -> str:
    if comparison.failures and not comparison.stock:
        return "The stock governors missed the goal, so they were left before their energy could be measured."
    if comparison.shifts or (comparison.baseline.spells > 1 and not comparison.stock):
        return "The load changed between the measurements, so no saving can be told. --compare follows a changing load."
    if comparison.governed is None:
        return why_unsettled
    if comparison.turns is Turns.NONE:
        return "The stock governors keep no power limit, so they are compared only with --compare."
    return "The stock governors have not had a long enough spell to be compared."
