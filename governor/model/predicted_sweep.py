"""A profile's predictions in the form of the sweep that it could have come from."""

from __future__ import annotations

import statistics

from governor.model.clocks import Clocks
from governor.model.predictor import Predictor
from governor.model.profile import Profile


def measured_period_ms(profile: Profile) -> float | None:
    """The period over which power was averaged, if only that mean is well known."""
    if not profile.fitted or profile.fitted.idle_basis != "inferred":
        return None
    periods_ms = [point.mean_ms / point.busy_fraction for point in profile.points if point.busy_fraction < 1]
    return statistics.median(periods_ms) if periods_ms else None


def predicted_row(predictor: Predictor, clocks: Clocks, period_ms: float | None) -> dict[str, float | None]:
    prediction, fitted = predictor.predict(clocks), predictor.profile.fitted
    power_w = prediction.mean_power_w(period_ms) if period_ms else prediction.power_w
    # Assumed watts stay blank, or a later import would take them for measurements.
    assumed = fitted and fitted.power_basis == "assumed"
    return {
        **clocks.to_json(),
        "latency_ms": float(f"{prediction.latency_ms:.6g}"),
        "power_w": None if assumed else float(f"{power_w:.6g}"),
    }
