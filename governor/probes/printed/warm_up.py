"""Finding how many of a program's first frames were cold."""

from __future__ import annotations

import statistics
from typing import Sequence

_SETTLED = 1.15
_SPREADS = 4
# A compiler may let a frame or two pass before it does its work.
_EARLY_FRAMES = 5
_COLD = 2.0


def cold_count(latencies_ms: Sequence[float]) -> int:
    """The leading frames that stand above the level of the later half. The last frame is never among them."""
    if len(latencies_ms) < 2:
        return 0
    later_ms = latencies_ms[len(latencies_ms) // 2 :]
    level_ms = statistics.median_low(later_ms)
    spread_ms = statistics.median_low(abs(each - level_ms) for each in later_ms)
    limit_ms = max(_SETTLED * level_ms, level_ms + _SPREADS * spread_ms)
    early = enumerate(latencies_ms[: min(_EARLY_FRAMES, len(latencies_ms) - 1)], 1)
    cold = max((count for count, each in early if each > max(_COLD * level_ms, limit_ms)), default=0)
    while cold < len(latencies_ms) - 1 and latencies_ms[cold] > limit_ms:
        cold += 1
    return cold
