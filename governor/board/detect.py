"""Which board this is. Nothing here needs root."""

from __future__ import annotations

import re

from governor.base.errors import GovernorError
from governor.board.catalog import CATALOG
from governor.board.kernel_files import KernelFiles, RealFiles, read_or_none
from governor.board.types import BoardInfo

# The first is a link to the second, and containers often hide one of them.
DEVICE_TREES = ("/proc/device-tree", "/sys/firmware/devicetree/base")
RELEASE = "/etc/nv_tegra_release"
_PACKAGES = "/var/lib/dpkg/status"
_BOOT_ID = "/proc/sys/kernel/random/boot_id"
_SIMULATOR_MARK = "/sim/board"


class NoJetsonError(GovernorError):
    pass


def detect_name(files: KernelFiles) -> str | None:
    """One of the listed boards, the SoC's name for any other Tegra, or None for any other machine."""
    # Model strings change between releases; these do not.
    compatible = [entry for entry in _device_tree(files, "compatible") if entry.startswith("nvidia,")]
    for name, known in CATALOG.items():
        if any(re.search(known.compatible, entry) for entry in compatible):
            return name
    socs = (re.fullmatch(r"nvidia,(tegra\d{2,4})", entry) for entry in compatible)
    return next((soc[1] for soc in socs if soc), None)


def detect(files: KernelFiles) -> BoardInfo:
    name = detect_name(files)
    if name is None:
        root = str(files.root).rstrip("/") if isinstance(files, RealFiles) else ""
        raise NoJetsonError(
            f"No Jetson found: {root}{DEVICE_TREES[0]}/compatible does not name a Tegra.",
            "Run this on the board, or try a simulated one with `governor demo` or `governor daemon --sim tx1`.",
        )
    return BoardInfo(
        name=name,
        description=next(iter(_device_tree(files, "model")), name),
        release=_release(files),
        simulated=files.exists(_SIMULATOR_MARK),
        boot_id=read_boot_id(files),
    )


def read_boot_id(files: KernelFiles) -> str:
    return read_or_none(files, _BOOT_ID) or ""


def _device_tree(files: KernelFiles, node: str) -> list[str]:
    texts = (read_or_none(files, f"{tree}/{node}") for tree in DEVICE_TREES)
    return [entry for entry in next(filter(None, texts), "").split("\0") if entry and entry.isprintable()]


def _release(files: KernelFiles) -> str | None:
    found = re.match(r"# R(\d+) \(release\), REVISION: ([\d.]+)", read_or_none(files, RELEASE) or "") or re.search(
        r"^Package: nvidia-l4t-core\n(?:.+\n)*?Version: (\d+)\.([\d.]+)", read_or_none(files, _PACKAGES) or "", re.M
    )
    return f"R{found[1]}.{found[2]}" if found else None
