"""The memory clock's rates, and nvpmodel's cap on them."""

from __future__ import annotations

import re

from governor.board.catalog import CATALOG
from governor.board.clocks.control import HZ_PER_MHZ, Kernel
from governor.board.clocks.devfreq import DEVFREQ, EMC_NAME
from governor.board.kernel_files import KernelFiles, listed_numbers, number_or_none, read_or_none
from governor.board.nvpmodel import PowerMode

DEBUGFS = "/sys/kernel/debug"
MANAGER = f"{DEBUGFS}/tegra_bwmgr"
BPMP = f"{DEBUGFS}/bpmp/debug"

KHZ_LISTS = (f"{DEBUGFS}/clk/emc_master/clk_possible_rates", f"{BPMP}/emc/possible_rates")
# Each with the pattern of a row's rate, and that rate's unit in Hz.
TABLES = {
    f"{DEBUGFS}/tegra_emc/stats": (r"^[ \t]*(\d+)[ \t]+\d+[ \t]*$", 1000),
    f"{BPMP}/clk/emc/dvfs_table": (r"^[ \t]*\S+[ \t]+(\d{8,})\b", 1),
    f"{BPMP}/clk/emc/dvfs": (r"^[ \t]*\S+[ \t]+(\d{8,})\b", 1),
}
_TOPS = (f"{MANAGER}/emc_max_rate", f"{BPMP}/clk/emc/max_rate")
# Never written: one report says that user space cannot raise it again.
_CLOCK_CAP = "/sys/kernel/nvpmodel_clk_cap/emc"
# The first that exists holds nvpmodel's cap. JetPack 7 keeps the last, but no longer caps through it.
CAPS = (f"{DEVFREQ}/{EMC_NAME}/max_freq", "/sys/kernel/nvpmodel_emc_cap/emc_iso_cap", _CLOCK_CAP)


class EmcTable:
    def __init__(self, kernel: Kernel, board: str) -> None:
        self._kernel = kernel
        self.rates = _listed_rates(kernel.files) or _known_rates(kernel.files, board)
        self._cap_path = next((path for path in CAPS if kernel.files.exists(path)), None)
        self._cap = 0

    def allowed(self) -> list[int]:
        return [rate for rate in self.rates if rate <= (self._cap or rate)]

    def refresh_cap(self, locked_rate: int | None, new_mode: PowerMode | None) -> bool:
        """True if the cap has moved."""
        cap = number_or_none(self._kernel.files, self._cap_path) if self._cap_path else None
        # From R36 the file shows the locked rate while there is one, and only nvpmodel's config tells of a new cap.
        if self._cap_path == _CLOCK_CAP and cap == locked_rate:
            cap = new_mode.limits.get("emc", {}).get("max") if new_mode else None
        if cap is None:
            return False
        before, self._cap = self._cap, max(cap, 0)
        return before != self._cap


def _listed_rates(files: KernelFiles) -> list[int]:
    lists = [[khz * 1000 for khz in listed_numbers(files, path)] for path in KHZ_LISTS]
    lists += [
        [int(rate) * unit_hz for rate in re.findall(row, read_or_none(files, path) or "", re.M)]
        for path, (row, unit_hz) in TABLES.items()
    ]
    return sorted(set(next(filter(None, lists), [])))


def _known_rates(files: KernelFiles, board: str) -> list[int]:
    """The catalog's, up to this board's own top rate. A wrong one is dropped when it fails to hold."""
    known = [round(mhz * HZ_PER_MHZ) for mhz in CATALOG[board].emc_mhz] if board in CATALOG else []
    top = next(filter(None, (number_or_none(files, path) for path in _TOPS)), None)
    return [rate for rate in known if rate < top] + [top] if top else known
