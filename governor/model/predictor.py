"""Latency and power at any clocks, from a profile's best-validated forms and its measured points."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from typing import NamedTuple, Sequence

from governor.model.clocks import AXIS_NAMES, SAME_RATE_MHZ, UNSET, Clocks, Steps
from governor.model.corrections import Corrections, same_rate
from governor.model.fitted import MAX_CORRECTION, Fitted, Local
from governor.model.forms import LatencyTerms, PowerTerms
from governor.model.idle import AssumedIdle
from governor.model.profile import Point, Profile, paper_rates_ghz
from governor.model.thinning import thinned

_NOTABLE_ERROR = 0.025


class Prediction(NamedTuple):
    latency_ms: float  # typical
    power_w: float  # during inference
    idle_power_w: float  # between inferences, at the same clocks

    def mean_power_w(self, period_ms: float) -> float:
        busy = min(self.latency_ms / period_ms, 1.0)
        return busy * self.power_w + (1 - busy) * self.idle_power_w


class Predictor:
    """A clock that is UNSET is taken to run at the highest rate that the profile covers."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self._surface = _Surface(profile, profile.fitted) if profile.fitted else None
        self._assumed_idle: AssumedIdle | None = None
        fitted = profile.fitted
        # Assumed busy watts are no board's own, so they keep the idle watts that were assumed with them.
        if not fitted or (fitted.power_basis, fitted.idle_basis) == ("measured", "assumed"):
            corners = Steps.spanning([profile.lowest, profile.highest])
            busy_w = {clocks: self.predict(clocks).power_w for clocks in corners}
            self._assumed_idle = AssumedIdle(profile.setup.board, busy_w)

    def predict(self, clocks: Clocks) -> Prediction:
        if self._surface:
            latency_ms, power_w, idle_w = self._surface.at(clocks)[0]
        else:
            paper, rates_ghz = self.profile.paper, self.paper_rates_ghz(clocks)
            latency_ms, power_w, idle_w = 1000 * paper.latency_s(*rates_ghz), paper.power_w(*rates_ghz), 0.0
        if self._assumed_idle:
            idle_w = min(self._assumed_idle.at(self._or_highest(clocks)), power_w)
        return Prediction(latency_ms, power_w, idle_w)

    def margin(self, clocks: Clocks, percentile: float) -> float:
        """The fraction to add to the typical latency to reach `percentile`, for the spread and the fit's error."""
        return self._surface.margin(clocks, percentile) if self._surface else 0.0

    def paper_rates_ghz(self, clocks: Clocks) -> tuple[float, float]:
        """The m and g to give the profile's PaperFit."""
        return paper_rates_ghz(self._or_highest(clocks), self.profile.setup.compute)

    def _or_highest(self, clocks: Clocks) -> Clocks:
        """UNSET for a clock that the profile does not know."""
        return Clocks(*(top and (rate or top) for rate, top in zip(clocks, self.profile.highest)))

    def trusted(self, steps: Steps) -> tuple[Steps, list[str]]:
        """The part of `steps` to plan on, and a note wherever that leaves the measurements."""
        axes, notes = [], []
        for name, rates, low, high in zip(AXIS_NAMES, steps.axes, self.profile.lowest, self.profile.highest):
            inside = [rate for rate in rates if low - SAME_RATE_MHZ <= rate <= high + SAME_RATE_MHZ]
            if name in self.profile.left_to_stock:
                inside = [UNSET]
            elif not inside:
                inside = [next((rate for rate in rates if high and rate > high), rates[-1])]
                if high and inside[0]:
                    measured = f"{low:g} to {high:g}" if low < high else f"{high:g}"
                    notes.append(f"{name} {inside[0]:g} MHz is outside the measured {measured} MHz.")
                elif high:
                    notes.append(f"The {name} clock is not set here; it is assumed to run at {high:g} MHz.")
                elif inside[0] and self.profile.setup.origin == "imported":
                    # No other rate is sure to be as fast as the one that it had.
                    notes.append(
                        f"The sweep has no {name} rates, so that clock is held at the top; "
                        "energy is higher than predicted if it ran lower then."
                    )
            axes.append(inside)
        trusted = thinned(Steps.of(*axes), keep=self.profile.measured_steps())
        return trusted, notes + self._skipped_memory_rates(trusted.emc_mhz)

    def _skipped_memory_rates(self, rates: Sequence[float]) -> list[str]:
        """Each memory rate has timings of its own, so one that was skipped is less certain than a GPU or CPU rate."""
        measured = self.profile.measured_steps().emc_mhz
        skipped = [f"{rate:g}" for rate in rates if measured[0] < rate < measured[-1] and not same_rate(measured, rate)]
        if not skipped or not self._surface:
            return []
        return [f"EMC {', '.join(skipped)} MHz: between the measured rates, so predicted with a wider margin."]

    def caveats(self, periodic: bool) -> list[str]:
        """What every plan from this profile rests on besides measurements."""
        fitted, notes = self.profile.fitted, []
        if self.profile.setup.origin == "published":
            notes.append("Published profile, not measured on this board; it has no spread, so no margin is implied.")
        elif not fitted:
            notes.append("The profile has no measured spread, so no margin is implied.")
        elif not fitted.spread_measured:
            notes.append("Too few repeats to know the spread of latency; the margin covers only the fit's error.")
        if self.profile.setup.power_trails:
            notes.append(
                "Power was measured with no allowance for this board's slow sensor, so idle power is too high and "
                f"energies are off; latencies hold. Run `governor calibrate --model {self.profile.setup.model}` again."
            )
        if self.profile.left_to_stock:
            notes.append(" ".join(stock_advice(self.profile.left_to_stock, self.profile.setup.model)))
        notes += [*_weakest_place(fitted), *_power_caveats(fitted, periodic)] if fitted else []
        return [*notes, self._assumed_idle.note] if periodic and self._assumed_idle else notes


def stock_advice(names: Sequence[str], model: str) -> tuple[str, str]:
    """What it means that a profile left these clocks to stock, and the remedy."""
    return (
        f"The {' and '.join(names)} clock was left to stock when this was measured, so plans leave it there too.",
        f"Once it can be set, as with no camera or display, run `governor calibrate --model {model}` again.",
    )


def _weakest_place(fitted: Fitted) -> list[str]:
    """A corner that was left out, or a rough board, makes guesses of steps that are inside the measured range."""
    error, rates = max(zip((local.error for local in fitted.at_nodes), itertools.product(*fitted.node_rates_mhz)))
    if error <= _NOTABLE_ERROR:
        return []
    return [f"Latency at steps that were not measured is uncertain by up to {error:.0%}, most near {Clocks(*rates)}."]


def _power_caveats(fitted: Fitted, periodic: bool) -> list[str]:
    if fitted.power_basis == "assumed":
        return ["Power was not measured: it is assumed to vary as on the published TX1, so energies only rank steps."]
    if fitted.idle_basis == "inferred":
        return [
            "Power was measured as a mean over a period, so its split into busy and idle is weakly known: "
            "energy holds for that period, and is an estimate for any other or for none."
        ]
    if periodic and fitted.idle_basis == "given":
        return ["Idle power was given as one figure, which is taken to hold at all clocks."]
    return []


class _Surface:
    """The formulas of a fitted profile with their corrections."""

    def __init__(self, profile: Profile, fitted: Fitted) -> None:
        self._profile = profile
        self._tails = fitted.tails
        self._latency = LatencyTerms(**fitted.latency.terms)
        self._power = PowerTerms(**fitted.power.terms)
        self._idle_power = PowerTerms(**fitted.idle_power.terms)
        self._top_ms = self._latency.at(1.0, 1.0, 1.0)
        self._corrections = Corrections(fitted, profile.points)
        # A table asks for a step's prediction and then for its margin.
        self.at = functools.lru_cache(1)(self._at)
        self._multiples = functools.lru_cache(8)(self._find_multiples)

    def _at(self, clocks: Clocks) -> tuple[Prediction, Local, Point | None]:
        local, point = self._corrections.at(clocks)
        memory, gpu, cpu = [rate / top if rate and top else 1.0 for rate, top in zip(clocks, self._profile.highest)]
        compute, other = (cpu, gpu) if self._profile.setup.compute == "cpu" else (gpu, cpu)
        # The published form's CPU term turns negative above the measured range.
        plain_ms = self._latency.at(memory, compute, min(other, 1.0))
        latency_ms = plain_ms * math.exp(local.latency)
        inputs = memory, compute, other, self._top_ms / latency_ms, self._latency.at(memory, compute, 1.0) / plain_ms
        power_w = self._power.at(*inputs) * math.exp(local.power)
        idle_w = self._idle_power.at(*inputs) * math.exp(local.idle_power)
        return Prediction(latency_ms, power_w, min(idle_w, power_w)), local, point

    def margin(self, clocks: Clocks, percentile: float) -> float:
        prediction, local, point = self.at(clocks)
        spreads, errors = self._multiples(percentile)
        margin = math.expm1(min(math.hypot(spreads * local.spread, errors * local.error), MAX_CORRECTION))
        if point:
            # A step may have a tail of its own, which the others do not show.
            return max(margin, point.percentile_ms(percentile) / prediction.latency_ms - 1)
        return (1 + margin) * self._unmeasured_slowdown(clocks, prediction.latency_ms) - 1

    def _unmeasured_slowdown(self, clocks: Clocks, latency_ms: float) -> float:
        """Beyond the measured range, count on no gain from a higher clock, and on the worst from a lower one."""
        ranges = list(zip(clocks, self._profile.lowest, self._profile.highest))
        if all(low <= rate <= high or not rate or not high for rate, low, high in ranges):
            return 1.0
        nearest = Clocks(*(rate and min(max(rate, low), high) for rate, low, high in ranges))
        shortfall = max(low / rate if rate else 1.0 for rate, low, _ in ranges)
        return max(self._at(nearest)[0].latency_ms * max(shortfall, 1.0) / latency_ms, 1.0)

    def _find_multiples(self, percentile: float) -> tuple[float, float]:
        tails = self._tails
        percentile = min(max(percentile, tails[0].percentile), tails[-1].percentile)
        above = max(bisect.bisect_left([tail.percentile for tail in tails], percentile), 1)
        low, high = tails[above - 1], tails[above]
        left = 100 - low.percentile
        weight = math.log(left / (100 - percentile)) / math.log(left / (100 - high.percentile))
        return low.spreads + weight * (high.spreads - low.spreads), low.errors + weight * (high.errors - low.errors)
