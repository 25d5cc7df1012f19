"""What cameras, displays and other devices need of the memory clock. Any cap or lock of ours would beat them."""

from __future__ import annotations

import re
from typing import NamedTuple

from governor.board.clocks.emc_table import MANAGER
from governor.board.kernel_files import KernelFiles, children, read_or_none

CLIENTS = f"{MANAGER}/bwmgr_clients_info"
_PLATFORM = "/sys/bus/platform/devices"
_DRM = "/sys/class/drm"

# Name, floor, shared bandwidth and guaranteed bandwidth, in kHz.
_ROW = re.compile(r"^ *(\w+)\*? +(\d+) +\d+ +(\d+) +\d+ +\d+ *$", re.M)
_GUARANTEED = re.compile(r"^Total ISO_BW after applying \w+ *: (\d+)", re.M)
# These follow the load and the clocks that we govern, or are our own.
_NO_DEVICE = re.compile(r"cpu_cluster_\d+|gpu|mon|debug")
_CAMERA = re.compile(r"camera\w*|vi|isp[ab]")


class Needs(NamedTuple):
    floor_mhz: float = 0.0
    client: str = ""  # whose floor that is
    camera: bool = False
    hidden: str = ""  # an active device whose needs cannot be read

    def who_keeps_it_still(self, locked: bool) -> str:
        """For whom the clock must not be touched, if anyone. Camera vendors lock it at boot for a reason."""
        return self.hidden or ("camera" if self.camera and locked else "")

    def describe(self, still_for: str, lowest_mhz: float) -> str | None:
        """What this costs, if anything, where steps from `lowest_mhz` up could be used."""
        if still_for:
            return (
                f"The memory clock is left alone while a {still_for} is active, since a switch can cost it frames. "
                "`govern_emc_with_camera` in the config allows it."
            )
        if self.floor_mhz > lowest_mhz:
            return f"The memory clock is kept at {self.floor_mhz:g} MHz or more for the kernel's {self.client}."
        return None


def camera_files(files: KernelFiles) -> list[str]:
    """The cameras' own processor is powered while any CSI camera is open, and for 5 s more."""
    return [f"{device}/power/runtime_status" for device in children(files, _PLATFORM, r".*\brtcpu\b.*")]


def display_files(files: KernelFiles) -> list[str]:
    return [f"{connector}/enabled" for connector in children(files, _DRM, r"card\d+-.+")]


class MemoryUsers:
    def __init__(self, files: KernelFiles) -> None:
        self._files = files
        self._cameras = camera_files(files)

    def read(self) -> Needs:
        table = read_or_none(self._files, CLIENTS) or ""
        rows = [(name, int(floor), int(guaranteed)) for name, floor, guaranteed in _ROW.findall(table)]
        if not rows:
            camera = any(read_or_none(self._files, path) == "active" for path in self._cameras)
            return Needs(camera=camera, hidden="camera" if camera else "display" if self._has_display() else "")
        floors = [(floor, f"`{name}`") for name, floor, _ in rows if not _NO_DEVICE.fullmatch(name)]
        floors += [(int(khz), "displays and cameras") for khz in _GUARANTEED.findall(table)]
        floor_khz, client = max(floors, default=(0, ""))
        camera = any(floor or guaranteed for name, floor, guaranteed in rows if _CAMERA.fullmatch(name))
        return Needs(floor_khz / 1000, client if floor_khz else "", camera)

    def _has_display(self) -> bool:
        return any(read_or_none(self._files, path) == "enabled" for path in display_files(self._files))
