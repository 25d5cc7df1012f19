"""Raw points: merging repeated clocks, refusing what cannot be fitted, and thinning for storage."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Iterable, Sequence

import numpy as np

from governor.base.errors import InputError
from governor.model.clocks import AXIS_NAMES, SAME_RATE_MHZ, UNSET, Clocks, Steps
from governor.model.profile import MAX_POINTS, MAX_STEPS, Origin, Point, Summary

# With these, a profile stays under about 1 MB however many inferences were measured.
_KEPT_IN_ALL = 24_000
_KEPT_AT_A_POINT = 500
_KEPT_DIGITS = 7


def steps_of(points: Sequence[Point]) -> Steps:
    return Steps.spanning(point.clocks for point in points)


def merge(points: Sequence[Point]) -> list[Point]:
    """One point for each step, in the order of the clocks."""
    same = [_same_rates(rates) for rates in steps_of(points).axes]
    groups: dict[Clocks, list[Point]] = defaultdict(list)
    for point in points:
        groups[Clocks(*(rates[rate] for rates, rate in zip(same, point.clocks)))].append(point)
    return [_merged(clocks, group) for clocks, group in sorted(groups.items())]


def _same_rates(rates: Iterable[float]) -> dict[float, float]:
    same, first = {}, -math.inf
    for rate in rates:
        first = first if rate - first <= SAME_RATE_MHZ else rate
        same[rate] = first
    return same


def _merged(clocks: Clocks, group: Sequence[Point]) -> Point:
    if len(group) == 1:
        return group[0].model_copy(update=clocks._asdict())
    powered = [point for point in group if point.power_w] or group
    windows_ms = np.array([point.inferences * point.mean_ms / point.busy_fraction for point in powered])
    shares = windows_ms / windows_ms.sum()
    idle_w = [point.idle_power_w for point in group if point.idle_power_w]
    update = {
        **clocks._asdict(),
        "latencies_ms": [latency_ms for point in group for latency_ms in point.latencies_ms],
        "power_w": powered[0].power_w and float(shares @ [point.power_w for point in powered]),
        "busy_fraction": min(round(float(shares @ [point.busy_fraction for point in powered]), 12), 1.0),
        "idle_power_w": float(np.mean(idle_w)) if idle_w else None,
        "power_error_w": None,
        "idle_error_w": None,
        "thinned": _summary(group) if any(point.thinned for point in group) else None,
    }
    errors_w = [point.power_error_w for point in powered if point.power_error_w is not None]
    if len(errors_w) == len(powered):
        update["power_error_w"] = float(np.linalg.norm(shares * errors_w))
    return group[0].model_copy(update=update)


def _summary(group: Sequence[Point]) -> Summary:
    """The tails of several points are those of the slowest."""
    count = sum(point.inferences for point in group)
    return Summary(
        count,
        sum(point.inferences * point.mean_ms for point in group) / count,
        max(point.percentile_ms(99) for point in group),
        max(point.percentile_ms(99.9) for point in group),
        max(point.thinned.max_ms if point.thinned else max(point.latencies_ms) for point in group),
    )


def without_gaps(point: Point) -> Point:
    """With the power during inference alone, if its idle power tells that."""
    share, mean_w, idle_w = point.busy_fraction, point.power_w, point.idle_power_w
    if not mean_w or not idle_w or idle_w >= mean_w:
        return point
    error_w = point.power_error_w and math.hypot(point.power_error_w, (1 - share) * (point.idle_error_w or 0)) / share
    update = {"power_w": idle_w + (mean_w - idle_w) / share, "power_error_w": error_w, "busy_fraction": 1.0}
    return point.model_copy(update=update)


def require_fittable(points: Sequence[Point], origin: Origin) -> None:
    """`points` are merged."""
    axes = steps_of(points).axes
    for name, rates in zip(AXIS_NAMES, axes):
        if rates[0] == UNSET and len(rates) > 1:
            raise InputError(f"The {name} clock is blank in only some points.", "Give it in all of them, or in none.")
    # Calibration and learning may be confined to a few steps; their margins then widen to suit.
    needed = max(4, 2 + sum(min(len(rates) - 1, 2) for rates in axes)) if origin == "imported" else 2
    if len(points) < needed:
        raise InputError(
            f"Too few distinct clocks to fit: {len(points)}, and at least {needed} are needed.",
            "Measure more steps; a dozen, with the lowest and highest rate of each clock, is usually enough.",
        )
    if len(points) > MAX_POINTS or math.prod(map(len, axes)) > MAX_STEPS:
        counts = ", ".join(f"{len(rates):,} {name}" for name, rates in zip(AXIS_NAMES, axes))
        raise InputError(
            f"Too many distinct clocks: {len(points):,} steps at {counts} rates. "
            f"The limits are {MAX_POINTS:,} steps and {MAX_STEPS:,} combinations of rates.",
            "If these are readings that jitter, give the rates that were set instead.",
        )


def thin(points: Sequence[Point]) -> list[Point]:
    return [_thinned(point, min(_KEPT_IN_ALL // len(points), _KEPT_AT_A_POINT)) for point in points]


def _thinned(point: Point, kept: int) -> Point:
    latencies_ms, summary = point.latencies_ms, point.thinned
    if len(latencies_ms) > kept:
        summary = summary or _summary([point])
        latencies_ms = np.quantile(latencies_ms, (np.arange(kept) + 0.5) / kept).tolist()
    # Digits that no instrument gave would double the file.
    fields = {name: _short(value) if isinstance(value, float) else value for name, value in point}
    fields.update(point.clocks._asdict(), latencies_ms=[_short(latency_ms) for latency_ms in latencies_ms])
    fields["thinned"] = summary and Summary(summary.inferences, *map(_short, summary[1:]))
    return Point.model_validate(fields)


def _short(value: float) -> float:
    return float(f"{value:.{_KEPT_DIGITS}g}")
