"""What each board draws at rest and for a busy core. scripts/bench_simulator.py sets these beside their sources."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Tuple

from governor.model.clocks import Clocks
from governor.sim.workload.assumptions import Assumptions

Curve = Tuple[Tuple[float, float], ...]


def _along(curve: Curve, x: float) -> float:
    """Straight lines between the points, level below the first, and the last line beyond the last."""
    if x <= curve[0][0]:
        return curve[0][1]
    index = min(bisect_left(curve, (x,)), len(curve) - 1)
    (x0, y0), (x1, y1) = curve[index - 1 : index + 1]
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)


# A TX1's CPU by the share of its top rate (Anand, Power_Modeling_ARM_A57). Assumed to hold for the others.
_CPU_VOLTS: Curve = ((403 / 1734, 0.842), (1, 1.226))


@dataclass(frozen=True)
class BoardPower:
    base_w: float  # at rest on the lowest clocks, with the GPU's rail off
    emc_w: Curve  # what each rate in MHz adds at rest
    gpu_w: Curve  # likewise, while the rail is on
    cpu_w: float  # what the top CPU rate adds at rest, growing with the voltage squared
    core_w: float  # one busy core at that rate, growing with the rate and the voltage squared
    cpu_top_mhz: float
    measured: tuple[str, ...] = ()  # the idle terms that rest on controlled measurements of this very board
    stock_emc_mhz: float = 0  # below this the stock EMC was not seen to go

    def idle_w(self, clocks: Clocks, gpu_powered: bool = True) -> float:
        lowest = self._voltage_squared(0)
        cpu_w = self.cpu_w * (self._voltage_squared(clocks.cpu_mhz) - lowest) / (1 - lowest)
        gpu_w = _along(self.gpu_w, clocks.gpu_mhz) if gpu_powered else 0.0
        return self.base_w + _along(self.emc_w, clocks.emc_mhz) + gpu_w + cpu_w

    def busy_core_w(self, cpu_mhz: float) -> float:
        return self.core_w * cpu_mhz / self.cpu_top_mhz * self._voltage_squared(cpu_mhz)

    def _voltage_squared(self, cpu_mhz: float) -> float:
        return (_along(_CPU_VOLTS, cpu_mhz / self.cpu_top_mhz) / _CPU_VOLTS[-1][1]) ** 2


# The base, and the EMC's 0.56 W from 204 to 1600 MHz, are from idle Nanos (the same chip) as users posted them, and so
# is the GPU's 0.08 W. The EMC's shape and the GPU's rise are the TX2's. The CPU's watts are Anand's, under a load that
# was not controlled. Nunez-Yanez et al. found the GPU's voltage level up to 537.6 MHz.
_TX1 = BoardPower(
    base_w=1.01,
    emc_w=((40.8, 0), (204, 0.01), (408, 0.06), (800, 0.17), (1331.2, 0.30), (1600, 0.56)),
    gpu_w=((0, 0.08), (537.6, 0.085), (998.4, 0.21)),
    cpu_w=0.46,
    core_w=1.16,
    cpu_top_mhz=1734,
)
# The rises are those of a benchmark that leaves the GPU and memory almost idle (dipayan2, osldvfs), so upper bounds.
# The base and the core are from one posted line each, and the CPU at rest is the TX1's.
_TX2 = BoardPower(
    base_w=1.9,
    emc_w=((40.8, 0), (204, 0.03), (408, 0.13), (800, 0.31), (1331.2, 0.51), (1600, 0.94), (1866, 1.65)),
    gpu_w=((0, 0.08), (522.75, 0.085), (1300.5, 0.21)),
    cpu_w=0.46,
    core_w=0.8,
    cpu_top_mhz=2035.2,
)
# Kang (jetson-latency-lab) measured 5.52 W at the top GPU and CPU rates with the EMC at 2133 MHz, and the rises with
# the EMC from 665.6 MHz and the GPU from 612 MHz. Below those rates, and the CPU's part of the total, are assumed.
# The core is a posted AGX Orin's, at this board's rate.
_ORIN_NANO = BoardPower(
    base_w=3.7,
    emc_w=((204, 0), (665.6, 0.12), (2133, 0.52), (3199, 1.53)),
    gpu_w=((306, 0.2), (612, 0.3), (1020, 0.7)),
    cpu_w=0.6,
    core_w=0.75,
    cpu_top_mhz=1728,
    measured=("emc", "gpu"),
    stock_emc_mhz=2133,
)
# Kang's mean power at 33 Hz, less the 32 mJ that the same inference takes on his Orin Nano.
_ORIN_NX = replace(
    _ORIN_NANO,
    base_w=4.93,
    emc_w=((204, 0), (665.6, 0.12), (2133, 0.73), (3199, 1.77)),
    gpu_w=((306, 0.2), (612, 0.3), (1020, 0.62), (1173, 0.8)),
    core_w=0.96,
    cpu_top_mhz=1984,
)
# Assumed throughout, for a board of which no measurement is known.
_UNLISTED = replace(_ORIN_NANO, measured=(), stock_emc_mhz=0)

_BOARDS = {
    "tx1": _TX1,
    # A posted Nano with one core busy at 1479 MHz; at rest it is the TX1 at that rate.
    "nano": replace(_TX1, cpu_w=0.31, core_w=0.7, cpu_top_mhz=1479),
    "tx2": _TX2,
    # Only the bases, from posted idle lines, and the AGX Orin's core are these two boards' own.
    "agx-xavier": replace(_UNLISTED, base_w=3.4, cpu_top_mhz=2265.6),
    "agx-orin": replace(_ORIN_NX, base_w=5.9, core_w=1.16, cpu_top_mhz=2201.6, measured=()),
    "orin-nano": _ORIN_NANO,
    "orin-nx": _ORIN_NX,
}


def board_power(board: str, cpu_top_mhz: float, assumptions: Assumptions) -> BoardPower:
    """The board's figures, with the assumptions applied. `cpu_top_mhz` serves a board that is not listed."""
    power = _BOARDS.get(board) or replace(_UNLISTED, cpu_top_mhz=cpu_top_mhz)
    emc, gpu, cpu = (
        1 if term in power.measured else assumptions.unmeasured_idle_scale for term in ("emc", "gpu", "cpu")
    )
    return replace(
        power,
        emc_w=tuple((rate_mhz, emc * power_w) for rate_mhz, power_w in power.emc_w),
        gpu_w=tuple((rate_mhz, gpu * power_w) for rate_mhz, power_w in power.gpu_w),
        cpu_w=cpu * power.cpu_w,
        stock_emc_mhz=power.stock_emc_mhz if assumptions.stock_emc_rests_high else 0,
    )
