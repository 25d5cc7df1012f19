"""Unequal shares: put a price on bandwidth, and raise it until the devices together want no more than there is."""

from __future__ import annotations

import math
from typing import Callable

import numpy as np

from governor.fleet.radio import Floats, Links

# In joules a hertz. Real prices lie near 1e-7; these are past any that the scenario's limits allow.
_LOG_PRICE_RANGE = (-150.0, 150.0)
_LOG_PRICE_PRECISION = 1e-7
# NumPy's cost a call equals that of a few hundred elements, so a small fleet tries many prices in each.
_ELEMENTS_PER_CALL = 256
_MAX_PRICES_PER_CALL = 31
# Keeps the sum of the shares within the bandwidth in whichever order it is added up.
_HEADROOM = 1 - 1e-12


def bracket_price(used_hz: Callable[[Floats], Floats], bandwidth_hz: float, device_count: int) -> Floats:
    """Two close prices, as a column: use exceeds the bandwidth at the first and fits at the second.

    `used_hz` maps a column of prices to the bandwidth used at each. If use always or never fits, both prices are at
    that end of the range.
    """
    prices_per_call = min(max(_ELEMENTS_PER_CALL // device_count, 1), _MAX_PRICES_PER_CALL)
    fractions = np.linspace(0, 1, prices_per_call + 2)
    low, high = _LOG_PRICE_RANGE
    for _ in range(math.ceil(math.log((high - low) / _LOG_PRICE_PRECISION, prices_per_call + 1))):
        grid = low + (high - low) * fractions
        fits = used_hz(np.exp(grid[1:-1, None])) <= bandwidth_hz
        too_low = fits.argmax() if fits.any() else prices_per_call
        low, high = grid[too_low], grid[too_low + 1]
    prices: Floats = np.exp([[low], [high]])
    return prices


def split(links: Links, bandwidth_hz: float) -> Floats:
    """The shares with the least total energy, for devices whose least shares fit."""
    count = len(links.air_s)
    if count <= 1:
        return np.full(count, bandwidth_hz)
    prices = bracket_price(lambda price: links.demand_hz(price).sum(axis=1), bandwidth_hz, count)
    shares_hz = links.demand_hz(prices[1])
    return shares_hz * float(_HEADROOM * bandwidth_hz / shares_hz.sum())
