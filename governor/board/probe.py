"""Finding a board's controls by the files that it has, whatever it is called."""

from __future__ import annotations

from governor.board import cpufreq, devfreq
from governor.board.control import Control, Kernel
from governor.board.emc import find_emc
from governor.board.emc_table import DEBUGFS
from governor.board.files import KernelFiles, RealFiles
from governor.board.nvpmodel import PowerModes
from governor.board.thermal import Thermal
from governor.board.types import BoardInfo
from governor.timebase import Timebase

WHY_MISSING = {
    "emc": f"The memory clock cannot be set: {DEBUGFS} has none of its controls. The other clocks are still governed.",
    "gpu": f"The GPU clock cannot be set yet: it appears in {devfreq.DEVFREQ} once the GPU has been used.",
    "cpu": f"The CPU clock cannot be set: {cpufreq.CPUFREQ} has no policy with a list of rates.",
}
# Up to these, on Linux 4.4 and 4.9, the GPU is throttled below devfreq and its limits show what was written.
_OLD_RELEASES = ("R28", "R31", "R32")


def open_kernel(files: KernelFiles, time: Timebase) -> Kernel:
    return Kernel(files, time, Thermal(files), PowerModes(files))


def find_controls(kernel: Kernel, info: BoardInfo) -> list[Control]:
    shows_clamps = not (info.release or "").startswith(_OLD_RELEASES)
    return [
        *(find_emc(kernel, info.name) or devfreq.find_devfreq(kernel, "emc", devfreq.EMC_NAME, shows_clamps)),
        *devfreq.find_devfreq(kernel, "gpu", devfreq.GPU_NAME, shows_clamps),
        *cpufreq.find_clusters(kernel),
    ]


def layout(files: KernelFiles) -> object:
    """A cheap value that changes when controls come or go."""
    return devfreq.has_gpu(files), cpufreq.online_cores(files)


def may_write(files: KernelFiles, controls: list[Control]) -> bool:
    """Whether this process could set clocks, found without writing."""
    if isinstance(files, RealFiles):
        return all(files.is_writable(path) for control in controls for path in control.paths)
    try:
        files.names(DEBUGFS)  # only root can list it
    except OSError as error:
        return not isinstance(error, PermissionError)
    return True
