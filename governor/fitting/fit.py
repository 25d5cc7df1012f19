"""A profile from measurements."""

from __future__ import annotations

import itertools
from typing import Iterable, Sequence

import numpy as np
from pydantic import ValidationError

from governor.base.errors import InputError
from governor.base.problems import describe_problems
from governor.fitting.busy_and_idle import FittedQuantity, PowerFitter
from governor.fitting.forms import Array, latency_forms, power_inputs
from governor.fitting.paper import fit_paper
from governor.fitting.points import merge, require_fittable, steps_of, thin
from governor.fitting.reach import strays, within_reach
from governor.fitting.spread import Spread
from governor.fitting.surface import Observations, Surface
from governor.model.clocks import Clocks
from governor.model.fitted import MAX_CORRECTION, Fitted, Local
from governor.model.forms import LatencyTerms
from governor.model.profile import Compute, Point, Profile, Setup, paper_rates_ghz

_MAX_NODES = 15
_NODE_RATIO = 1.15
_DECIMALS = 6
# A lone value cannot show whether its distance from its neighbours is noise or the board's own. Up to this much is
# taken as noise; the rest is believed.
_MAX_LONE_ERROR = 0.005
_LATENCY_PARAMETERS = 4
_MIN_FREEDOM = 4
# A prediction may pass the limits of physics by the board's roughness, or by what a memory rate's timings can do.
_SCATTERS_OF_SLACK, _LEAST_SLACK = 2.0, 0.1


def fit_profile(points: Sequence[Point], setup: Setup, idle_power_w: float | None = None) -> Profile:
    """Repeated clocks are merged. `idle_power_w` is a figure for all clocks, known from elsewhere.

    Raises InputError for points that cannot be fitted.
    """
    merged = merge(points)
    require_fittable(merged, setup.origin)
    try:
        return _fit(merged, setup, idle_power_w)
    except (ValidationError, np.linalg.LinAlgError) as error:
        cause = describe_problems(error) if isinstance(error, ValidationError) else "the fit does not converge"
        raise InputError(f"No usable profile fits these points: {cause}.", "Check their values and units.") from error


def relative_rates(steps: Iterable[Sequence[float]], highest: Clocks, compute: Compute) -> Array:
    """A row for each step: the memory, compute and other rates as shares of the highest."""
    rates = np.array(list(steps), float)
    shares: Array = np.divide(rates, highest, out=np.ones_like(rates), where=rates > 0)
    return shares[:, [0, 2, 1]] if compute == "cpu" else shares


def _fit(points: Sequence[Point], setup: Setup, idle_power_w: float | None) -> Profile:
    steps, count = steps_of(points), len(points)
    emc_nodes, gpu_nodes, cpu_nodes = map(_node_rates, steps.axes)
    places = [*(point.clocks for point in points), *itertools.product(emc_nodes, gpu_nodes, cpu_nodes)]
    rates = relative_rates(places, steps.top, setup.compute)
    spread = Spread(points)
    seen = Observations(rates[:count], spread.typical_ms, spread.noise)
    surface = Surface(latency_forms(np.ptp(rates, axis=0) > 0), seen, strays(seen.inputs, seen.values))
    latency_ms, errors = (np.concatenate(parts) for parts in zip(surface.measured(), surface.unmeasured(rates[count:])))
    known, slack = surface.smoothed, max(_SCATTERS_OF_SLACK * surface.scatter, _LEAST_SLACK)
    latency_ms[count:] = within_reach(latency_ms[count:], rates[count:], latency_ms[known], rates[known], slack)
    if not spread.measured:
        errors[:count] = np.maximum(errors[:count], min(surface.scatter, _MAX_LONE_ERROR))
    latency = FittedQuantity(surface.formula(), surface.plain(rates), latency_ms)

    inputs = power_inputs(rates, latency_ms, LatencyTerms(**latency.formula.terms))
    # Power that was sampled beside the latencies is taken to be as noisy; an imported value is taken as it is.
    power_noise = spread.noise * (setup.origin != "imported")
    power = PowerFitter(points, inputs, latency_ms, power_noise).fit(setup.board, idle_power_w)

    near = spread.scale_near(rates[count:], rates[:count], surface.smoothed)
    own = spread.assured_scale() if setup.origin == "measured" else spread.scale
    table = _locals([latency, power.busy, power.idle], errors, np.concatenate([own, near]))
    fitted = Fitted(
        latency=latency.formula,
        power=power.busy.formula,
        idle_power=power.idle.formula,
        power_basis=power.basis,
        idle_basis=power.idle_basis,
        spread_measured=spread.measured,
        tails=spread.tails(max(count - _LATENCY_PARAMETERS, _MIN_FREEDOM)),
        at_points=table[:count],
        node_rates_mhz=(emc_nodes, gpu_nodes, cpu_nodes),
        at_nodes=table[count:],
    )
    rows = _paper_rows(rates, count, setup.compute)
    paper = fit_paper(rates[rows], latency_ms[rows], power.busy.best[rows], paper_rates_ghz(steps.top, setup.compute))
    return Profile(setup=setup, lowest=steps.bottom, highest=steps.top, paper=paper, fitted=fitted, points=thin(points))


def _paper_rows(rates: Array, count: int, compute: Compute) -> Array:
    """The `count` points, if they share one rate of the clock that the paper lacks.

    Otherwise the nodes at the rate where Lemma 1 leaves that clock: a CPU's highest, or an unused GPU's lowest.
    """
    other = rates[:, 2]
    if not np.ptp(other):
        return np.arange(count)
    return count + np.flatnonzero(other[count:] == (other.min() if compute == "cpu" else other.max()))


def _node_rates(rates: Sequence[float]) -> list[float]:
    """The measured rates, and the middles of wide gaps, where the error is largest."""
    middles = [round((low * high) ** 0.5, 1) for low, high in zip(rates, rates[1:]) if high > low * _NODE_RATIO]
    nodes = sorted({*rates, *middles})
    return [nodes[index] for index in np.unique(np.linspace(0, len(nodes) - 1, _MAX_NODES).round().astype(int))]


def _locals(quantities: Sequence[FittedQuantity], errors: Array, spreads: Array) -> list[Local]:
    tiny = np.finfo(float).tiny
    corrections = [np.log(each.best + tiny) - np.log(each.plain + tiny) for each in quantities]
    table = np.clip(np.column_stack([*corrections, errors, spreads]), -MAX_CORRECTION, MAX_CORRECTION)
    # Rounded down, so that with no margin a step keeps a deadline equal to its measured latency.
    return [Local(*row) for row in (np.floor(table * 10**_DECIMALS) / 10**_DECIMALS).tolist()]
