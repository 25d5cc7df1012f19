"""What is known of each board without having it. On a board, the kernel's own lists take precedence."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Iterable

from governor.base.errors import InputError
from governor.board.types import DEFAULT_EMC_FLOOR_MHZ, LOWEST_EMC_FLOOR_MHZ
from governor.model.clocks import Steps


@dataclass(frozen=True)
class Entry:
    compatible: str  # a pattern for one entry of the device tree's `compatible`
    emc_mhz: tuple[float, ...]
    gpu_mhz: tuple[float, ...]
    cpu_mhz: tuple[float, ...]


def _ladder(first: float, step: float, last: float) -> tuple[float, ...]:
    return tuple(round(first + step * index, 2) for index in range(round((last - first) / step) + 1))


_ORIN_EMC = (204, 665.6, 2133, 3199)

# The CPU rates of Xaviers, Orins and Thor start at the floor of the stock power modes, as Thor's GPU rates do.
# Matched in order: a Nano's device tree can also claim to be the TX1's carrier.
CATALOG = {
    "nano": Entry(
        r"jetson-nano|p3448-|p3450-|p354[12]-",
        (204, 1600),
        _ladder(76.8, 76.8, 921.6),
        (102, 204, 307.2, 403.2, 518.4, 614.4, 710.4, 825.6, 921.6, 1036.8, 1132.8, 1224, 1326, 1428, 1479),
    ),
    "tx1": Entry(
        r"jetson-cv|jetson[-_]tx1|p2180|p2371-2180",
        (40.8, 68, 102, 204, 408, 665.6, 800, 1065.6, 1331.2, 1600),
        _ladder(76.8, 76.8, 998.4),
        (*_ladder(102, 102, 1428), 1555, 1632, 1734),
    ),
    "tx2": Entry(
        r"quill|storm|lightning|p2771-|p3310|p3489|p3636-",
        (40.8, 68, 102, 204, 408, 665.6, 800, 1062.4, 1331.2, 1600, 1866),
        (*_ladder(114.75, 102, 726.75), 854.25, 930.75, 1032.75, 1122, 1236.75, 1300.5),
        _ladder(345.6, 153.6, 2035.2),
    ),
    "xavier-nx": Entry(
        r"p3668-|jetson-xavier-nx",
        (204, 665.6, 1600, 1866),
        (114.75, 204, 306, 408, 510, 599.25, *_ladder(701.25, 51, 1109.25)),
        (*_ladder(1190.4, 76.8, 1881.6), 1907.2),
    ),
    "agx-xavier": Entry(
        r"jetson-xavier|galen|p2888|p2972-",
        (204, 408, 665.6, 800, 1065.6, 1331.2, 1600, 1866, 2133),
        (*_ladder(114.75, 102, 624.75), 675.75, 828.75, 905.25, 1032.75, 1198.5, 1236.75, 1338.75, 1377),
        _ladder(1190.4, 76.8, 2265.6),
    ),
    "orin-nano": Entry(r"p3767-000[345]", _ORIN_EMC, _ladder(306, 102, 1020), _ladder(729.6, 76.8, 1728)),
    "orin-nx": Entry(
        r"p3767-000[01]", _ORIN_EMC, (*_ladder(306, 102, 1122), 1173), (*_ladder(729.6, 76.8, 1958.4), 1984)
    ),
    "agx-orin": Entry(
        r"p3701-", _ORIN_EMC, (*_ladder(306, 102, 1224), 1300.5), (*_ladder(729.6, 76.8, 2188.8), 2201.6)
    ),
    # Its CPU's ends are known, and the steps between them are assumed.
    "thor": Entry(r"p3834-", (665.6, 2750, 3200, 4266), _ladder(315, 9, 1575), (*_ladder(972, 54, 2592), 2601)),
}


def steps_for(name: str, emc_floor_mhz: float = DEFAULT_EMC_FLOOR_MHZ) -> Steps:
    """The steps of a board in its highest power mode, for planning away from it."""
    if name not in CATALOG:
        raise InputError(f"The clock steps of {name!a} are not known.", f"Choose one of: {', '.join(sorted(CATALOG))}.")
    entry = CATALOG[name]
    emc_mhz = above_floor(entry.emc_mhz, emc_floor_mhz)
    return Steps.of(*(map(float, rates) for rates in (emc_mhz, entry.gpu_mhz, entry.cpu_mhz)))


def above_floor(emc_mhz: Iterable[float], floor_mhz: float) -> list[float]:
    """The memory rates that are safe to use. A floor above them all leaves the highest safe one."""
    safe = sorted(rate for rate in emc_mhz if rate >= LOWEST_EMC_FLOOR_MHZ)
    return [rate for rate in safe if rate >= floor_mhz] or safe[-1:]
