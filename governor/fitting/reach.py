"""What physics allows whatever the model: slower clocks are never faster, and never slower than in proportion."""

from __future__ import annotations

import numpy as np

from governor.fitting.forms import Array

# A memory rate with poor timings can cost a fifth, so less than this contradicts nothing.
_LEAST_STRAY = 0.25
_MOST_COMPARED = 200
_TELLING_FALL = 0.2  # in logs; over less, roughness would pass for steepness


def within_reach(latency_ms: Array, rates: Array, known_ms: Array, known_rates: Array, slack: float) -> Array:
    """`slack` is the points' own roughness, in logs. A steeper effect is believed only as far as they show it."""
    falls = np.log(known_rates / known_rates[:, None]).max(axis=2)
    rises = np.log(known_ms[:, None] / known_ms) - slack
    exponent = np.max(rises[falls > _TELLING_FALL] / falls[falls > _TELLING_FALL], initial=1.0)
    ratios = known_rates / rates[:, None]
    least_ms = (known_ms * np.minimum(ratios.min(axis=2), 1) ** exponent).max(axis=1)
    most_ms = (known_ms * np.maximum(ratios.max(axis=2), 1) ** exponent).min(axis=1)
    # Where the points contradict each other the two limits cross, and the value stays between them.
    low_ms, high_ms = np.sort([least_ms, most_ms], axis=0)
    return np.asarray(np.clip(latency_ms, low_ms / np.exp(slack), high_ms * np.exp(slack)))


def strays(rates: Array, latency_ms: Array) -> Array:
    """In logs, how far each point is slower than points at lower clocks are; zero for all but the odd disturbed run."""
    others = np.unique(np.linspace(0, len(rates) - 1, _MOST_COMPARED).round().astype(int))
    below = (rates[others] <= rates[:, None]).all(axis=2)
    excess = np.log(
        latency_ms / np.where(below, latency_ms[others], np.inf).min(axis=1, initial=np.inf).clip(max=latency_ms)
    )
    return np.asarray(excess * (excess > _LEAST_STRAY))
