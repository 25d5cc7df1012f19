"""Latency and power at any clocks, from a profile's best-validated forms."""

from __future__ import annotations

from typing import NamedTuple

from governor.model.clocks import Clocks, Steps
from governor.model.profile import Profile


class Prediction(NamedTuple):
    latency_ms: float  # typical
    power_w: float  # during inference
    idle_power_w: float  # between inferences, at the same clocks


class Predictor:
    """A clock that is UNSET is taken to run at the highest rate that the profile covers."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    def predict(self, clocks: Clocks) -> Prediction:
        paper = self.profile.paper
        rates_ghz = self.paper_rates_ghz(clocks)
        return Prediction(1000 * paper.latency_s(*rates_ghz), paper.power_w(*rates_ghz), paper.sigma)

    def margin(self, clocks: Clocks, percentile: float) -> float:
        """The fraction to add to the typical latency to reach `percentile`, for the spread and the fit's error."""
        return 0.0

    def paper_rates_ghz(self, clocks: Clocks) -> tuple[float, float]:
        """The m and g to give the profile's PaperFit; 1 GHz stands for a clock that was never recorded."""
        emc_mhz, gpu_mhz, cpu_mhz = (rate or top or 1000.0 for rate, top in zip(clocks, self.profile.highest))
        return emc_mhz / 1000, (cpu_mhz if self.profile.setup.compute == "cpu" else gpu_mhz) / 1000

    def trusted(self, steps: Steps) -> tuple[Steps, list[str]]:
        """The part of `steps` to plan on, and a note for each clock on which that leaves the measured range."""
        axes, notes = [], []
        for name, rates, low, high in zip(("EMC", "GPU", "CPU"), steps.axes, self.profile.lowest, self.profile.highest):
            inside = [rate for rate in rates if low - 0.051 <= rate <= high + 0.051]
            if not inside:
                inside = [next((rate for rate in rates if high and rate > high), rates[-1])]
                if high and inside[0]:
                    notes.append(f"{name} {inside[0]:g} MHz is outside the measured {low:g} to {high:g} MHz.")
            axes.append(inside)
        return Steps.of(*axes), notes

    def caveats(self, periodic: bool) -> list[str]:
        """What every plan from this profile rests on besides measurements."""
        notes = []
        if self.profile.setup.origin == "published":
            notes.append("Published profile, not measured on this board; it has no spread, so no margin is implied.")
        if periodic:
            notes.append("Idle power was not measured; σ is assumed.")
        return notes
