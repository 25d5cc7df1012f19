"""The last check before a profile is stored: signs that what was measured is not one model's latency."""

from __future__ import annotations

from typing import Iterator, Sequence

import numpy as np

from governor.fitting.forms import Array
from governor.fitting.reach import strays
from governor.model.fitted import Fitted
from governor.model.plan import DEFAULT_PERCENTILE
from governor.model.predictor import Predictor
from governor.model.profile import Point, Profile

# Real boards are rough. A memory rate with poor timings costs a tenth, and a lone run can be off by two fifths.
_NOISE = 1.05
_ROUGH = 1.15
_IMPOSSIBLE = 1.5
# A slow run here and there costs only its own step, which plans then avoid.
_STRAY_SHARE = 0.02
_WORST_FIT_PERCENT = 15.0
# Among fewer points, most that are left out lie beyond the rest, and even sound ones are missed by far.
_FEW_POINTS = 8
_WORST_FIT_OF_FEW_PERCENT = 40.0
_WIDEST_TYPICAL_MARGIN = 1.0
_WIDEST_TOP_MARGIN = 2.0
# A real inference slows by more than a tenth when a clock falls to a third.
_LEAST_RESPONSE = 1.1
_WIDE_SPAN = 3
_UNRESTED = 0.9
# Latency grows at most in proportion as a clock falls, but up to its square for the lowest memory rates.
_STEEPEST = (2.0, 1.0, 1.0)


def faults(profile: Profile) -> list[str]:
    """Why the profile should not set clocks, each with its likely cause. Empty for a sound one."""
    if not profile.fitted:
        return []
    points = profile.points
    # Each of these upsets those after it, and saying so too would only hide the cause.
    pooled = list(_wide_margins(profile))
    shape = pooled or list(_reversals(points)) or (list(_cliffs(points)) if profile.setup.origin == "imported" else [])
    return [*(shape or _misfits(profile.fitted, len(points))), *_falling_power(points)]


def ignored_clocks(points: Sequence[Point]) -> Iterator[str]:
    """Only a doubt, since a model on a DLA does ignore them."""
    medians_ms = _medians_ms(points)
    spans = (max(rates) / min(rates) for rates in zip(*(point.clocks for point in points)) if min(rates))
    if max(spans, default=1) > _WIDE_SPAN and max(medians_ms) < _LEAST_RESPONSE * min(medians_ms):
        yield (
            f"Latency hardly follows the clocks ({min(medians_ms):g} to {max(medians_ms):g} ms). "
            "Check that what is timed is the inference itself, and that it waits for the GPU."
        )


def odd_step(points: Sequence[Point]) -> Iterator[str]:
    """Only a doubt, since the step keeps its value and plans avoid it."""
    excess = strays(np.array([point.clocks for point in points]), _medians_ms(points))
    if excess.any():
        yield (
            f"{points[int(excess.argmax())].clocks} is {np.expm1(excess.max()):.0%} slower than a step with lower "
            "clocks. If that run was cold or disturbed, repeat it."
        )


def _cliffs(points: Sequence[Point]) -> Iterator[str]:
    """Compares each point with what the others would take at its clocks, at worst."""
    rates, medians_ms = np.maximum([point.clocks for point in points], 1), _medians_ms(points)
    worst = []
    for index, own in enumerate(rates):
        most_ms = medians_ms * (np.maximum(rates / own, 1) ** _STEEPEST).prod(axis=1)
        worst.append((medians_ms[index] / most_ms.min(), int(most_ms.argmin()), index))
    if sum(each[0] > _IMPOSSIBLE for each in worst) > _STRAY_SHARE * len(points):
        yield (
            f"Latency changes more than the clocks can explain: {_pair(points, *max(worst)[1:])}. "
            "One of these runs was probably cold or cut short, or ran other work."
        )


def _medians_ms(points: Sequence[Point]) -> Array:
    return np.array([np.median(point.latencies_ms) for point in points])


def _pair(points: Sequence[Point], *rows: int) -> str:
    return ", but ".join(f"{np.median(points[row].latencies_ms):.4g} ms at {points[row].clocks}" for row in rows)


def _falling_power(points: Sequence[Point]) -> Iterator[str]:
    """Among runs with no rests, in which higher clocks do more work at no lower a voltage."""
    points = [point for point in points if point.power_w and point.busy_fraction > _UNRESTED]
    clocks, powers_w = np.array([point.clocks for point in points]), np.array([point.power_w for point in points])
    falls = rises = plunges = 0
    for rates, power_w in zip(clocks, powers_w):
        below_w = powers_w[(clocks <= rates).all(axis=1)]
        falls += int((below_w > _ROUGH * power_w).sum())
        rises += int((power_w > _NOISE * below_w).sum())
        plunges += bool(below_w.max() > _IMPOSSIBLE * power_w)
    if falls > max(rises, 1) or plunges > _STRAY_SHARE * len(points):
        yield (
            f"Higher clocks draw less power, down from {powers_w.max():.3g} to {powers_w.min():.3g} W. "
            "The readings are probably energy for each inference, or are of other moments."
        )


def _reversals(points: Sequence[Point]) -> Iterator[str]:
    """Compares each point with those that have no clock higher than its own."""
    clocks = np.array([point.clocks for point in points])
    # Quartiles, so that points count as different only where most of their inferences are.
    low_ms, high_ms = np.array([np.percentile(point.latencies_ms, (25, 75)) for point in points]).T
    slower = faster = 0
    worst = []
    for index, rates in enumerate(clocks):
        below = np.flatnonzero((clocks <= rates).all(axis=1))
        ratios = low_ms[index] / high_ms[below]
        slower += int((ratios > _NOISE).sum())
        faster += int((low_ms[below] > _NOISE * high_ms[index]).sum())
        worst.append((ratios.max(), index, below[ratios.argmax()]))
    ratio, high, low = max(worst)
    if slower > faster and ratio > _ROUGH:
        cause = "The number taken as the latency is probably a rate, such as frames a second, or a count."
    elif sum(each[0] > _IMPOSSIBLE for each in worst) > _STRAY_SHARE * len(points):
        cause = "One of these runs was probably cold, disturbed or cut short, or ran other work or at other clocks."
    else:
        return
    yield f"Slower clocks are faster: {_pair(points, low, high)}. {cause}"


def _misfits(fitted: Fitted, count: int) -> Iterator[str]:
    limit_percent = _WORST_FIT_PERCENT if count >= _FEW_POINTS else _WORST_FIT_OF_FEW_PERCENT
    causes = (
        (
            "latency",
            fitted.latency,
            "The work or the load probably changed between points, or the clocks did not hold.",
        ),
        ("power", fitted.power, "The readings are probably of other moments, or mix rails or units."),
    )
    for name, formula, cause in causes:
        if formula.errors and formula.errors.median_percent > limit_percent:
            yield f"The fit of {name} is off by {formula.errors.median_percent:,.0f}% at a typical point. {cause}"


def _wide_margins(profile: Profile) -> Iterator[str]:
    predictor = Predictor(profile)
    margins = {point.clocks: predictor.margin(point.clocks, DEFAULT_PERCENTILE) for point in profile.points}
    typical, top = float(np.median(list(margins.values()))), max(margins)
    if typical > _WIDEST_TYPICAL_MARGIN:
        margin, place = typical, "a typical step"
    elif margins[top] > _WIDEST_TOP_MARGIN:
        margin, place = margins[top], str(top)
    else:
        return
    yield (
        f"The margin for p99 is {margin:,.0%} at {place}. Unlike inferences are probably pooled, "
        "such as cold starts, two models or several batch sizes."
    )
