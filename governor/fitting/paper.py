"""The seven published parameters, by bounded least squares on relative error."""

from __future__ import annotations

import numpy as np

from governor.fitting.forms import Array, Form, fit_form, latency_forms, power_forms
from governor.model.paper import PaperFit

# A prior this wide only breaks ties, as when a clock has two rates.
_WIDE = 10.0


def fit_paper(rates: Array, latency_ms: Array, power_w: Array, top_ghz: tuple[float, float]) -> PaperFit:
    """`rates` are shares of the memory and compute rates `top_ghz`, all at one rate of the other clock."""
    varied = np.ptp(rates, axis=0) > 0
    latency = _fit_terms(latency_forms(varied)[0], rates, latency_ms / 1000, latency_ms.min() / 1000)
    power = fit_paper_power(rates, power_w)
    (memory_ghz, compute_ghz), b, d = top_ghz, latency["memory_exponent"], latency["compute_exponent"]
    return PaperFit(
        a=latency["memory_ms"] * memory_ghz**b,
        b=b,
        c=latency["compute_ms"] * compute_ghz**d,
        d=d,
        kappa_mem=power.get("memory_cubed_w", 0) / memory_ghz**3,
        kappa_com=power.get("compute_cubed_w", 0) / compute_ghz**3,
        sigma=power["static_w"],
    )


def fit_paper_power(rates: Array, power_w: Array) -> dict[str, float]:
    inputs = np.column_stack([rates, np.ones((len(rates), 2))])
    return _fit_terms(power_forms(np.ptp(rates, axis=0) > 0)[0], inputs, power_w, power_w.max())


def _fit_terms(form: Form, inputs: Array, values: Array, scale: float) -> dict[str, float]:
    form = form._replace(free={name: term._replace(width=_WIDE) for name, term in form.free.items()})
    return fit_form(form, inputs, values / scale, np.zeros(len(values))).terms(scale)
