"""The GPU's clock, and on some installs the memory's, under devfreq."""

from __future__ import annotations

from governor.board.clocks.control import HZ_PER_MHZ, Kernel
from governor.board.clocks.min_max import SharedLimits
from governor.board.kernel_files import KernelFiles, children, listed_numbers, number_or_none, read_or_none

DEVFREQ = "/sys/class/devfreq"
# Video engines and accelerators sit beside the GPU, in any order.
GPU_NAME = r"([0-9a-f]+\.)?(gpu|g[a-z]\d\db)|gpu-gpc-0"
EMC_NAME = "bwmgr"


class Devfreq(SharedLimits):
    def __init__(self, kernel: Kernel, axis: str, directory: str, rates: list[int], shows_clamps: bool) -> None:
        paths = f"{directory}/min_freq", f"{directory}/max_freq", f"{directory}/cur_freq"
        super().__init__(kernel, axis, axis, rates, HZ_PER_MHZ, paths)
        self.mode_names = (axis,)
        self.shows_clamps = shows_clamps
        self._device = f"{directory}/device"

    def is_asleep(self) -> bool:
        # A rail-gated GPU shows its lowest rate whatever the limits, and no load.
        if self.axis != "gpu":
            return False
        status = read_or_none(self._kernel.files, f"{self._device}/power/runtime_status")
        if status in ("suspended", "suspending", "resuming"):
            return True
        # Asked last, because reading the load puts off rail-gating.
        load = number_or_none(self._kernel.files, f"{self._device}/load")
        return status != "active" if load is None else load == 0


def find_devfreq(kernel: Kernel, axis: str, name: str, shows_clamps: bool) -> list[Devfreq]:
    for directory in children(kernel.files, DEVFREQ, name):
        rates = listed_numbers(kernel.files, f"{directory}/available_frequencies")
        if rates:
            return [Devfreq(kernel, axis, directory, rates, shows_clamps)]
    return []


def has_gpu(files: KernelFiles) -> bool:
    """The directory appears only once the GPU has been powered on."""
    return bool(children(files, DEVFREQ, GPU_NAME))
