"""The picture of `governor show --plot`."""

from __future__ import annotations

import math
import textwrap
from typing import Any, Callable, Iterable, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from governor.model.clocks import Clocks, Steps
from governor.model.plan import Goal
from governor.model.planner import Frontier, Planner, Row
from governor.model.profile import Point, Profile, StockRun

_DEADLINES = 300
_LONGEST_DEADLINE = 2.5  # times the shortest that can be kept
_CURVE_RATES = 60
_MOST_CURVES = 8
_LEGEND_ROOM = 0.7
# A frame's energy grows with its period, so stock's figure from another period would mislead.
_SAME_PERIOD = 0.02
_POLICY_STYLES: dict[str, dict[str, Any]] = {
    "top clocks": {"color": "0.45", "linestyle": ":"},
    "compute-only": {"color": "tab:orange", "linestyle": "--"},
    "Lemma 1, rounded up": {"color": "tab:red", "linewidth": 1.2},
    "auto": {"color": "tab:blue", "linewidth": 2.2},
}


def draw_profile(profile: Profile, steps: Steps, period_ms: float | None, title: str) -> Figure:
    planner = Planner(profile, steps)
    figure = Figure(figsize=(13, 4.6), layout="constrained")
    figure.suptitle(title, fontweight="bold")
    latency_axes, power_axes, energy_axes = figure.subplots(1, 3, gridspec_kw={"width_ratios": (1, 1, 1.25)})
    _draw_latency(latency_axes, planner)
    _draw_power(power_axes, planner, period_ms)
    _draw_energy(energy_axes, planner, period_ms)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    notes = " ".join(planner.plan(Goal(1.0, period_ms)).notes)
    if notes:
        figure.supxlabel(textwrap.fill(notes, 190), fontsize=8)
    return figure


def stock_at(profile: Profile, period_ms: float | None) -> StockRun | None:
    """The latest measurement of stock at this period."""
    runs = (run for run in reversed(profile.stock) if math.isclose(run.period_ms, period_ms or 0, rel_tol=_SAME_PERIOD))
    return next(runs, None)


def _draw_latency(axes: Axes, planner: Planner) -> None:
    predict = planner.predictor.predict
    _draw_fit(axes, planner.profile, lambda clocks: predict(clocks).latency_ms, lambda point: point.percentile_ms(50))
    axes.set(title="Latency", ylabel="ms")
    axes.legend(fontsize=8)


def _draw_power(axes: Axes, planner: Planner, period_ms: float | None) -> None:
    profile, predict = planner.profile, planner.predictor.predict

    def fitted_w(clocks: Clocks) -> float:
        return predict(clocks).mean_power_w(period_ms) if period_ms else predict(clocks).power_w

    def measured_w(point: Point) -> float | None:
        """Moved from the period at which it was measured to the one that is drawn."""
        expected_w = predict(point.clocks).power_w
        if point.busy_fraction < 1:
            expected_w = predict(point.clocks).mean_power_w(point.mean_ms / point.busy_fraction)
        return point.power_w and point.power_w * fitted_w(point.clocks) / expected_w

    _draw_fit(axes, profile, fitted_w, measured_w)
    assumed = profile.fitted and profile.fitted.power_basis == "assumed"
    during = f"mean over {period_ms:.4g} ms" if period_ms else "during inference"
    axes.set(title="Power (assumed, not measured)" if assumed else "Power", ylabel=f"W, {during}")


def _draw_fit(
    axes: Axes, profile: Profile, fitted: Callable[[Clocks], float], measured: Callable[[Point], float | None]
) -> None:
    """A curve for each memory rate. Points at other rates of the third clock are scaled by its fitted effect."""
    along, third = ("cpu_mhz", "gpu_mhz") if profile.setup.compute == "cpu" else ("gpu_mhz", "cpu_mhz")
    low, high, held = getattr(profile.lowest, along), getattr(profile.highest, along), getattr(profile.highest, third)
    emc_rates = _spaced(profile.measured_steps().emc_mhz)
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(emc_rates)))
    for emc_mhz, colour in zip(emc_rates, colours):
        line = profile.highest._replace(emc_mhz=emc_mhz)
        rates = np.linspace(low, high, _CURVE_RATES).tolist()
        curve = [fitted(line._replace(**{along: rate})) for rate in rates]
        axes.plot(rates, curve, color=colour, linewidth=1.2, label=f"EMC {emc_mhz:g} MHz" if emc_mhz else "fitted")
        for at_held, face in ((True, colour), (False, "none")):
            dots = [
                (getattr(point, along), value * fitted(point.clocks._replace(**{third: held})) / fitted(point.clocks))
                for point in profile.points
                if point.emc_mhz == emc_mhz
                and (getattr(point, third) == held) == at_held
                and (value := measured(point))
            ]
            axes.plot(*np.reshape(dots, (-1, 2)).T, "o", markersize=4.5, color=colour, markerfacecolor=face)
    if profile.points:
        axes.plot([], [], "ko", markersize=4.5, label="measured")
    if getattr(profile.lowest, third) < held:
        label = f"measured at a lower {third[:3].upper()} rate,\nscaled to {held:g} MHz by the fit"
        axes.plot([], [], "ko", markersize=4.5, markerfacecolor="none", label=label)
    axes.set(xlabel=f"{along[:3].upper()} (MHz)")


def _spaced(rates: Sequence[float]) -> list[float]:
    return sorted({rates[round(index)] for index in np.linspace(0, len(rates) - 1, _MOST_CURVES)})


def _draw_energy(axes: Axes, planner: Planner, period_ms: float | None) -> None:
    goal = Goal(1.0, period_ms)
    shortest_ms = planner.frontier(goal).rows[0].bound_ms
    stock = stock_at(planner.profile, period_ms)
    longest_ms = _LONGEST_DEADLINE * shortest_ms
    if stock:
        longest_ms = max(longest_ms, 1.1 * stock.deadline_ms, 1.1 * stock.latency_ms)
    deadlines_ms = np.linspace(shortest_ms, longest_ms, _DEADLINES)
    goals = [goal._replace(deadline_ms=deadline_ms) for deadline_ms in deadlines_ms.tolist()]
    top, compute_only = planner.table(goal)[planner.steps.top], Frontier(_compute_only(planner, goal), period_ms)
    choices = (
        [top for _ in goals],
        [compute_only.cheapest_within(each.budget_ms) for each in goals],
        [planner.choose(each._replace(policy="lemma1")) for each in goals],
        [planner.choose(each) for each in goals],
    )
    for (label, style), rows in zip(_POLICY_STYLES.items(), choices):
        if planner.profile.setup.compute == "gpu" and any(row.clocks.cpu_mhz < top.clocks.cpu_mhz for row in rows):
            label += ", which also lowers the CPU clock"
        axes.plot(deadlines_ms, [row.energy_mj(period_ms) for row in rows], label=label, **style)
    late = [
        (each.deadline_ms, row.energy_mj(period_ms))
        for each, row in zip(goals, choices[2])
        if row.bound_ms > each.deadline_ms
    ]
    if late:
        axes.plot(*zip(*late), "x", color="tab:red", markersize=4, label="Lemma 1 misses the deadline at p99")
    if stock:
        _draw_stock(axes, stock, longest_ms)
    unit = "frame, idle time included" if period_ms else "inference"
    axes.set(title="Predicted energy", xlabel="Deadline (ms)", ylabel=f"mJ per {unit}")
    axes.legend(fontsize=8)


def _draw_stock(axes: Axes, run: StockRun, longest_ms: float) -> None:
    """Stock knows of no deadline, so its line is level. It starts at stock's own mean latency."""
    ends_ms, colour = (run.latency_ms, longest_ms), "tab:green"
    axes.plot(ends_ms, [run.energy_mj] * 2, color=colour, label="stock, measured (with its 95% interval)")
    axes.fill_between(ends_ms, run.energy_mj - run.error_mj, run.energy_mj + run.error_mj, color=colour, alpha=0.2)
    if run.governed_mj:
        axes.plot(run.deadline_ms, run.governed_mj, "D", color=colour, label="governed, measured in the same run")
    low_mj, high_mj = axes.get_ylim()
    axes.set_ylim(top=high_mj + _LEGEND_ROOM * (high_mj - low_mj))  # level lines leave the legend no free corner


def _compute_only(planner: Planner, goal: Goal) -> Iterable[Row]:
    top = planner.steps.top
    along = "cpu_mhz" if planner.profile.setup.compute == "cpu" else "gpu_mhz"
    return (planner.table(goal)[top._replace(**{along: rate})] for rate in getattr(planner.steps, along))
