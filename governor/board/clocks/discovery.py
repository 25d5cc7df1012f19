"""Finding a board's controls by the files that it has, whatever it is called."""

from __future__ import annotations

from functools import partial
from typing import Sequence

from governor.base.timebase import Timebase
from governor.board.clocks import cpufreq, devfreq
from governor.board.clocks.control import Control, Kernel
from governor.board.clocks.emc import find_emc
from governor.board.clocks.emc_table import DEBUGFS
from governor.board.clocks.knob import KnobError
from governor.board.clocks.passing_floor import MaskedCluster
from governor.board.kernel_files import KernelFiles, RealFiles, children
from governor.board.nvpmodel import PowerModes
from governor.board.sensors.thermal import Thermal
from governor.board.types import BoardInfo

_WHY_MISSING = {
    "emc": f"The memory clock cannot be set: {DEBUGFS} is not mounted. The other clocks are still governed.",
    "gpu": f"The GPU clock cannot be set yet: it appears in {devfreq.DEVFREQ} once the GPU has been used.",
    "cpu": f"The CPU clock cannot be set: {cpufreq.CPUFREQ} has no policy with a list of rates.",
}
_CLOSED = f"The memory clock cannot be set: {DEBUGFS} offers no way that is open. The other clocks are still governed."
_T210 = ("tx1", "nano", "tegra210")
# Up to these, on Linux 4.4 and 4.9, the GPU is throttled below devfreq and its limits show what was written.
_OLD_RELEASES = ("R28", "R31", "R32")


def open_kernel(files: KernelFiles, time: Timebase) -> Kernel:
    return Kernel(files, time, Thermal(files), PowerModes(files))


def find_controls(kernel: Kernel, info: BoardInfo) -> list[Control]:
    shows_clamps = not (info.release or "").startswith(_OLD_RELEASES)
    gpus = devfreq.find_devfreq(kernel, "gpu", devfreq.GPU_NAME, shows_clamps)
    masked = partial(MaskedCluster, gpu_is_pinned=partial(_any_pinned, gpus))
    return [
        *devfreq.find_devfreq(kernel, "emc", devfreq.EMC_NAME, shows_clamps),
        *find_emc(kernel, info.name),
        *gpus,
        *cpufreq.find_clusters(kernel, masked if info.name in _T210 else cpufreq.Cluster),
    ]


def _any_pinned(controls: Sequence[Control]) -> bool:
    try:
        return any(control.is_pin(control.read()) and not control.is_pin(control.unpinned()) for control in controls)
    except KnobError:
        return False


def why_missing(files: KernelFiles, axis: str) -> str:
    return _CLOSED if axis == "emc" and children(files, DEBUGFS) else _WHY_MISSING[axis]


def layout(files: KernelFiles) -> object:
    """A cheap value that changes when controls come or go."""
    return devfreq.has_gpu(files), cpufreq.online_cores(files)


def writable(files: KernelFiles, controls: list[Control]) -> list[Control]:
    """Those that this process could set, found without writing. A container may get only some of them."""
    if isinstance(files, RealFiles):
        return [control for control in controls if all(map(files.is_writable, control.paths))]
    try:
        files.names(DEBUGFS)  # only root can list it
    except OSError as error:
        return [] if isinstance(error, PermissionError) else controls
    return controls
