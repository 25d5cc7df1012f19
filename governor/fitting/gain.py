"""What measuring a step is expected to gain, as a share of what the plans cost: its expected improvement."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr, ndtri

from governor.fitting.belief import Belief
from governor.fitting.forms import Array
from governor.model.study import Aim

_OUTCOMES = ndtri((np.arange(15) + 0.5) / 15)
_DEADLINES = 32
# Plans trust a step that was not measured with a margin of about this many standard errors.
_ERRORS_OF_MARGIN = 2.5
# Keeping a deadline that would otherwise be refused counts as saving this share of the energy.
_REFUSAL = 0.1


def for_every_deadline(belief: Belief, percentile: float) -> Array:
    """The mean over the deadlines from the fastest step's to the cheapest step's."""
    latency, power = belief.latency, belief.power()
    energy = np.where(belief.usable, latency.mean + power.mean, math.inf)
    bound = latency.mean + belief.tail(percentile)
    margin = _ERRORS_OF_MARGIN * latency.doubt
    trusted = np.where(belief.measured, bound, latency.mean + np.hypot(bound - latency.mean, margin))
    trusted[~belief.usable] = math.inf
    # On a rough board the top clocks need not be the fastest.
    tightest = (bound - latency.doubt * ~belief.measured)[belief.usable].min()
    deadlines = np.linspace(tightest, trusted[energy.argmin()] + 0.1, _DEADLINES)
    refused = energy[trusted.argmin()] + _REFUSAL
    least = [energy[trusted <= deadline].min(initial=refused) for deadline in deadlines]
    shifts = latency.doubt[:, None] * _OUTCOMES
    gains = [
        _improvement(bound[:, None] + shifts <= deadline, best - energy[:, None] - shifts, power.doubt)
        for deadline, best in zip(deadlines, least)
    ]
    return np.asarray(np.mean(gains, axis=0))


def for_one_aim(belief: Belief, aim: Aim) -> tuple[Array, int | None]:
    """With the best of the measured steps, if any meets the aim."""
    latency, power = belief.latency, belief.power(lambda latency_ms: busy_share(aim, latency_ms))
    if aim.power_w:
        fits = power.mean[:, None] + _unmeasured(belief, power.doubt) <= math.log(aim.power_w)
        cost, doubt = latency.mean[:, None] + 0 * _OUTCOMES, latency.doubt
    else:
        outcomes = latency.mean[:, None] + _unmeasured(belief, latency.doubt)
        fits = (outcomes + belief.tail(aim.percentile) <= math.log(aim.budget_ms or math.inf)) & keeps_pace(
            belief, aim, outcomes
        )
        cycle = math.log(aim.period_ms) + 0 * outcomes if aim.period_ms else np.log(np.exp(outcomes) + aim.gap_ms)
        cost, doubt = power.mean[:, None] + cycle, power.doubt
    known = np.where(belief.measured & belief.usable & fits[:, 0], cost[:, 0], math.inf)
    if np.isinf(known.min()):
        return np.asarray(fits.mean(axis=1)), None
    return _improvement(fits, known.min() - cost, doubt), int(known.argmin())


def busy_share(aim: Aim, latency_ms: Array) -> Array:
    return np.asarray(np.minimum(latency_ms / (aim.period_ms or latency_ms + aim.gap_ms), 1))


def keeps_pace(belief: Belief, aim: Aim, latency: Array) -> Array:
    """`latency` has a row for each step."""
    cpu_mhz = np.array([clocks.cpu_mhz or math.inf for clocks in belief.steps])
    return np.asarray(np.exp(latency) + aim.outside_kilocycles / cpu_mhz[:, None] <= (aim.pace_ms or math.inf))


def _unmeasured(belief: Belief, doubt: Array) -> Array:
    return np.asarray(np.where(belief.measured, 0, doubt)[:, None] * _OUTCOMES)


def _improvement(fits: Array, lead: Array, doubt: Array) -> Array:
    """The mean of what is positive in a normal value about `lead`, over the outcomes, and nothing where it misfits."""
    doubt = np.maximum(doubt, 1e-6)[:, None]
    score = np.clip(lead / doubt, -8, 1e9)
    gain = doubt * (score * ndtr(score) + np.exp(-(np.minimum(score, 8) ** 2) / 2) / math.sqrt(2 * math.pi))
    return np.asarray((fits * gain).mean(axis=1))
