"""Idle power for a profile that has none, from public measurements of real boards."""

from __future__ import annotations

import bisect
from typing import Mapping, NamedTuple

from governor.model.clocks import Clocks


class _Known(NamedTuple):
    source: str  # ends the sentence "Idle power was not measured; it is assumed to be ..."
    by_emc: tuple[tuple[float, float], ...]  # MHz and watts, with the GPU at `gpu_mhz`
    gpu_mhz: float = 0.0
    gpu_w_per_mhz: float = 0.0


# Two posted tegrastats lines at 204 MHz. At 1600 MHz, the median of three more and of the 2.1 and 2.4 W before and
# after Jacobson's sweep (JetsonEfficiencyTesting).
_NANO = ((204, 1.01), (1600, 2.1))
# Kang (jetson-latency-lab) measured 5.52 W at 2133 MHz, and 0.53 W less with the GPU at 612 MHz. The other rates are
# his means for a light load, less the 0.31 W that it adds at 2133 MHz.
_ORIN_NANO = ((665.6, 5.19), (2133, 5.52), (3199, 6.56))
_ORIN_GPU = (1020, 0.53 / (1020 - 612))
# His means for MobileNetV2 at 33 Hz, less the 1.08 W that it would add on his Orin Nano.
_ORIN_NX = ((665.6, 6.25), (2133, 6.86), (3199, 7.91))

_BOARDS = {
    "nano": _Known("that of other Nanos", _NANO),
    # Its memory rates are not the Nano's, so no saving from them is claimed.
    "tx1": _Known("that of Nanos, which have the same chip", _NANO[-1:]),
    "orin-nano": _Known("that of another Orin Nano", _ORIN_NANO, *_ORIN_GPU),
    "orin-nx": _Known("as estimated for another Orin NX", _ORIN_NX, *_ORIN_GPU),
}
# Idle power over the least power of any back-to-back run is about this on both that Nano and that Orin Nano.
_SHARE_OF_LEAST = 0.7


class AssumedIdle:
    """`busy_w` is the profile's power at some steps, its lowest among them."""

    def __init__(self, board: str, busy_w: Mapping[Clocks, float]) -> None:
        known = _BOARDS.get(board)
        # Figures above the busy power are not of this board or this meter, and would make slow steps look free.
        if known is None or any(_idle_w(known, clocks) > power_w for clocks, power_w in busy_w.items()):
            source = f"{_SHARE_OF_LEAST:.0%} of the least busy power, as on other boards"
            known = _Known(source, ((0, _SHARE_OF_LEAST * min(busy_w.values())),))
        self._known = known
        low, high = (f"{pick(map(self.at, busy_w)):.2g}" for pick in (min, max))
        self.note = (
            f"Idle power was not measured; it is assumed to be {known.source}: "
            f"{low if low == high else f'{low} to {high}'} W. `governor calibrate` measures it."
        )

    def at(self, clocks: Clocks) -> float:
        return _idle_w(self._known, clocks)


def _idle_w(known: _Known, clocks: Clocks) -> float:
    """Level beyond the measured memory rates. One that is UNSET is taken to be the highest."""
    table = known.by_emc
    emc_mhz = min(max(clocks.emc_mhz or table[-1][0], table[0][0]), table[-1][0])
    above = bisect.bisect_left(table, (emc_mhz,))
    (low_mhz, low_w), (high_mhz, high_w) = table[max(above - 1, 0)], table[above]
    power_w = low_w + (high_w - low_w) * (emc_mhz - low_mhz) / (high_mhz - low_mhz) if above else high_w
    return power_w + known.gpu_w_per_mhz * ((clocks.gpu_mhz or known.gpu_mhz) - known.gpu_mhz)
