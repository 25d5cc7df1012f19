"""Finding the cold inferences at the start of a run, however many there are."""

from __future__ import annotations

from typing import Sequence

import numpy as np

_COLD_RATIO = 1.25
# A longer slow part is more likely another experiment.
_MOST_COLD = 1 / 3
FEWEST_IN_A_RUN = 3


def cold_count(latencies_ms: Sequence[float]) -> int:
    """The length of the longest start in which most inferences, the last among them, are far slower than later ones."""
    head = int(len(latencies_ms) * _MOST_COLD)
    if not head:
        return 0
    slow = np.array(latencies_ms[:head]) > _COLD_RATIO * np.percentile(latencies_ms[head:], 95)
    ends = np.flatnonzero(slow & (2 * np.cumsum(slow) > np.arange(1, head + 1)))
    return int(ends[-1]) + 1 if len(ends) else 0
