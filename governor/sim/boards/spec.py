"""The description of one simulated board."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from governor.model.clocks import Clocks


class Rail(NamedTuple):
    name: str
    share: float  # of the module's power
    voltage_mv: int
    step_ma: int


class Monitor(NamedTuple):
    """One power monitor."""

    address: str  # bus and address, such as "1-0040"
    rails: tuple[Rail, ...]
    directory: str = ""  # below the device, if not the release's usual one
    interval_ms: float = 0  # if not the driver's usual one
    chip: str = "ina3221"


class Trip(NamedTuple):
    temperature_c: float
    kind: str
    cooling: str | None = None  # the type of the cooling device bound to it


class Zone(NamedTuple):
    name: str
    trips: tuple[Trip, ...] = ()
    reading: float | None = None  # a constant instead of the chip's temperature; NaN makes reads fail


class PowerMode(NamedTuple):
    """An nvpmodel mode. A cap of 0 is none."""

    name: str
    caps: Clocks = Clocks(0, 0, 0)
    offline_cores: tuple[int, ...] = ()


@dataclass(frozen=True)
class BoardSpec:
    name: str
    model: str
    compatible: tuple[str, ...]
    releases: tuple[int, ...]  # L4T major versions; the first is the one that runs
    emc_mhz: tuple[float, ...]
    gpu_mhz: tuple[float, ...]
    cpu_mhz: tuple[float, ...]
    gpu_name: str
    clusters: tuple[tuple[int, ...], ...]
    monitors: tuple[Monitor, ...]
    zones: tuple[Zone, ...]
    throttle_c: float
    power_modes: tuple[PowerMode, ...] = (PowerMode("MAXN"),)
    cpu_floor_mhz: float = 0  # the lower limit that its power modes set
    gpu_floor_mhz: float = 0  # likewise
    bpmp: bool = True  # firmware owns the EMC clock
    bwmgr_halt: bool = False
    emc3d_ratio: int = 500
    cpu_emc_mhz: tuple[tuple[float, float], ...] = ()  # from this CPU rate on, this EMC floor
    other_devfreq: tuple[str, ...] = ()
    firmware_emc_limit_mhz: float | None = None
    late_gpu: bool = False
    usb_camera: bool = False  # streaming from boot
    csi_camera: bool = False
    camera_emc_mhz: float = 0  # a CSI camera's floor, assumed; 0 is the top rate, which Xavier's asks for
    locked_down: bool = False  # the kernel refuses even root most of debugfs
    hidden: tuple[str, ...] = ()  # paths that this board lacks
    coolers: tuple[str, ...] = ()  # cooling devices besides those that trips name
    cluster_mhz: tuple[tuple[float, ...], ...] = ()  # each cluster's rates, if not cpu_mhz
    overlay: tuple[tuple[str, str], ...] = ()  # paths and their text, for files that no device provides
    boot_writes: tuple[tuple[str, str], ...] = ()

    @property
    def release(self) -> int:
        return self.releases[0]

    @property
    def old_kernel(self) -> bool:
        """Linux 4.x, where limits must never cross and rails are iio devices."""
        return self.release <= 32

    @property
    def kernel_manages_emc(self) -> bool:
        """From Orin on, the memory's bandwidth manager is in firmware."""
        return self.old_kernel or not self.bwmgr_halt

    @property
    def emc_devfreq(self) -> bool:
        """JetPack 7 gives the memory a devfreq device."""
        return self.release >= 38

    @property
    def pci_gpu(self) -> bool:
        """Thor's GPU has the desktop driver."""
        return self.gpu_name.startswith("gpu-gpc")

    @property
    def cores(self) -> list[int]:
        return sorted(core for cluster in self.clusters for core in cluster)

    @property
    def top(self) -> Clocks:
        return Clocks(self.emc_mhz[-1], self.gpu_mhz[-1], self.cpu_mhz[-1])
