"""The one way in which a percentile is taken of measured values."""

from __future__ import annotations

import math
from typing import Iterable


def nearest_rank(values: Iterable[float], percentile: float) -> float:
    """The least of `values` that this share of them does not exceed."""
    ordered = sorted(values)
    # Rounded first, or 99.9% of 1000 would come to rank 1000.
    return ordered[max(math.ceil(round(len(ordered) * percentile / 100, 6)), 1) - 1]
