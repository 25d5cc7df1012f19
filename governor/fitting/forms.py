"""The candidate forms, and fitting one by bounded least squares on relative error.

Forms are fitted to values near 1 (latency over the fastest, power over the highest), so nothing here depends on
the size of the board or the model.
"""

from __future__ import annotations

from typing import Any, Mapping, NamedTuple, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from governor.model.forms import LatencyTerms, PowerTerms, term_limits

Array = NDArray[Any]

# How far a form is expected to miss a real board. It sets the weight of a point against its noise and the priors.
_MISFIT = 0.01
_NUDGE = 1e-6
_AT_BOUND = 1e-4
_FLOOR = 1e-9
_MAX_RELATIVE = 1e3


class Term(NamedTuple):
    """A free parameter. Its prior settles what the points leave open, as a dozen points often do."""

    usual: float
    width: float


class Form(NamedTuple):
    name: str
    formula: type[LatencyTerms] | type[PowerTerms]
    free: Mapping[str, Term]
    fixed: Mapping[str, float] = {}
    resting: bool = False  # of idle power

    def priors(self) -> Array:
        """Rows of the free parameters' usual values, widths, lowest values and highest values."""
        limits = np.minimum([term_limits(name) for name in self.free], _MAX_RELATIVE)
        return np.column_stack([list(self.free.values()), limits]).T


class Trend(NamedTuple):
    """A fitted form. `inputs` have a row for each step and a column for each argument of the formula."""

    form: Form
    values: Array

    def terms(self, scale: float) -> dict[str, float]:
        """The parameters for values `scale` times those that were fitted."""
        terms = {**self.form.fixed, **dict(zip(self.form.free, self.values.tolist()))}
        return {name: value * scale if name.endswith(("_ms", "_w")) else value for name, value in terms.items()}

    def log(self, inputs: Array) -> Array:
        return np.log(_evaluate(self.form, self.values, inputs))

    def memory_share(self, inputs: Array) -> Array:
        """The relative change in the value for a relative change in the memory rate."""
        nudged = inputs.copy()
        nudged[:, 0] *= 1 + _NUDGE
        return np.asarray((self.log(nudged) - self.log(inputs)) / _NUDGE)

    def linearised(self, inputs: Array) -> tuple[Array, Array]:
        """The log value's prior mean, and its change for one prior width of each parameter that is off its bounds."""
        usual, width, low, high = self.form.priors()
        movable = (self.values > low + _AT_BOUND) & (self.values < high - _AT_BOUND)
        value = _evaluate(self.form, self.values, inputs)
        slopes = _slopes(self.form, self.values, inputs) / value[:, None] * movable
        return np.log(value) + slopes @ (usual - self.values), slopes * width


def fit_form(form: Form, inputs: Array, observed: Array, noise: Array, start: Array | None = None) -> Trend:
    usual, width, low, high = form.priors()
    weight = 1 / np.hypot(noise, _MISFIT)

    def residuals(values: Array) -> Array:
        misses = (_evaluate(form, values, inputs) / observed - 1) * weight
        return np.concatenate([misses, (values - usual) / width])

    def jacobian(values: Array) -> Array:
        return np.vstack([_slopes(form, values, inputs) * (weight / observed)[:, None], np.diag(1 / width)])

    start = usual if start is None else start
    result = least_squares(residuals, start, jacobian, (low, high), ftol=1e-5, max_nfev=60)
    return Trend(form, np.where(result.x < low + _FLOOR, low, result.x))


def power_inputs(rates: Array, latency: Array, formula: LatencyTerms) -> Array:
    """The arguments of the power formula. `latency` is the best estimate, in the unit of its `formula`."""
    memory, compute, other = rates.T
    load = formula.at(memory, compute, 1.0) / formula.at(memory, compute, other)
    return np.column_stack([rates, formula.at(1.0, 1.0, 1.0) / latency, load])


def _evaluate(form: Form, values: Array, inputs: Array) -> Array:
    terms: dict[str, Any] = {**form.fixed, **dict(zip(form.free, values))}
    return np.asarray(np.maximum(form.formula(**terms).at(*inputs.T), _FLOOR))


def _slopes(form: Form, values: Array, inputs: Array) -> Array:
    # One broadcast evaluation: the first row has the values as they are, and each other row nudges one.
    nudged = values + _NUDGE * np.eye(len(values) + 1, len(values), -1)
    rows = _evaluate(form, nudged.T[:, :, None], inputs)
    return np.transpose((rows[1:] - rows[0]) / _NUDGE)


def latency_forms(varied: Sequence[bool]) -> list[Form]:
    """From the published form to the most general. `varied` says which of the three clocks took several rates."""
    exponents = ("memory_exponent", "compute_exponent")
    share, small, order = Term(0.5, 1.0), Term(0.0, 0.3), Term(2.0, 3.0)
    paper = {"memory_ms": share, "compute_ms": share}
    paper.update({name: Term(1.0, 0.5) for name, free in zip(exponents, varied) if free})
    overlap = {"memory_ms": share, "compute_ms": share, "overlap": order, "fixed_ms": small}
    layered = {"serial_memory_ms": small, "serial_compute_ms": small, **dict.fromkeys(exponents, Term(1.0, 0.2))}
    if varied[2]:
        paper.update(other_delay_ms=Term(0.1, 1.0), other_exponent=Term(1.0, 0.5))
        overlap.update(other_ms=Term(0.1, 1.0), other_exponent=Term(1.0, 0.5))
        layered.update(other_overlap=order._replace(usual=1.2))
    return [
        # The term of a clock that never varied is a constant.
        Form("paper", LatencyTerms, paper, dict.fromkeys(exponents, 0.0)),
        Form("overlap", LatencyTerms, overlap),
        Form("layered", LatencyTerms, {**overlap, **layered}),
    ]


def power_forms(varied: Sequence[bool], working: bool = True) -> list[Form]:
    """From the published form to the richest. Idle power is not `working`, so it has no terms for the work done."""
    clocks = [name for name, free in zip(("memory", "compute", "other"), varied) if free]
    paper = {"static_w": Term(0.5, 1.0), **{f"{name}_cubed_w": Term(0.1, 1.0) for name in clocks}}
    names = [f"{name}{kind}_w" for name in clocks for kind in ("", "_cubed")]
    names += ["work_w", "memory_work_w", "compute_work_w"] if working else []
    names += ["loaded_w", "loaded_memory_cubed_w", "loaded_compute_cubed_w"] if working and varied[2] else []
    rich = {"static_w": Term(0.4, 0.4), **dict.fromkeys(names, Term(0.05, 0.2))}
    forms = [Form(name, PowerTerms, free, resting=not working) for name, free in (("paper", paper), ("rich", rich))]
    if working and varied[1]:
        # A voltage curve takes the place of every power of the compute rate.
        voltage = {name: Term(0.05, 0.1) for name in names if "compute" not in name}
        voltage.update(static_w=rich["static_w"], voltage_work_w=Term(0.2, 0.2), voltage_clock_w=Term(0.05, 0.1))
        voltage.update(voltage_floor=Term(0.65, 0.1), voltage_knee=Term(0.45, 0.15))
        forms.insert(1, Form("voltage", PowerTerms, voltage))
    return forms
