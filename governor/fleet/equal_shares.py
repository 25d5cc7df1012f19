"""Who offloads under Algorithm 1 and under Random: all, less one at a time until an equal share serves the rest."""

from __future__ import annotations

import numpy as np

from governor.fleet.radio import Floats, Indices, Links

_ROUNDS_PER_BATCH = 64


def algorithm1(links: Links, bandwidth_hz: float) -> Indices:
    """Each round removes the device that needs the most power, of those that are over their own budget."""
    offloading = np.arange(len(links.air_s))
    while len(offloading):
        removed = _next_removals(links.take(offloading), bandwidth_hz)
        if not removed:
            break
        offloading = np.delete(offloading, removed)
    return offloading


def random_removal(links: Links, bandwidth_hz: float, seed: int) -> Indices:
    """Each round removes any device, so those left are the head of a random order."""
    order = np.random.default_rng(seed).permutation(len(links.air_s))
    served = np.maximum.accumulate(links.least_share_hz[order]) <= bandwidth_hz / np.arange(1, len(order) + 1)
    return np.sort(order[served])


def _next_removals(links: Links, bandwidth_hz: float) -> list[int]:
    """A batch of rounds, looking only at the devices that can come first in one of them."""
    count = len(links.air_s)
    rounds = min(count, _ROUNDS_PER_BATCH)
    # Needs only fall as shares grow, so every round's largest is at least the last round's `rounds`-th largest.
    floor = np.partition(_excess(links, bandwidth_hz / (count - rounds + 1)), -rounds)[-rounds]
    contenders = np.flatnonzero(_excess(links, bandwidth_hz / count) >= floor)
    links = links.take(contenders)
    removed: list[int] = []
    for left in range(count, count - rounds, -1):
        excess = _excess(links, bandwidth_hz / left)
        excess[removed] = -np.inf
        worst = int(excess.argmax())
        if excess[worst] == -np.inf:
            break
        removed.append(worst)
    return [int(contenders[index]) for index in removed]


def _excess(links: Links, share_hz: float) -> Floats:
    """Ranks the devices that are over budget by the power that they need; the others get minus infinity."""
    return np.where(links.least_share_hz > share_hz, links.log_needed_power(share_hz), -np.inf)
