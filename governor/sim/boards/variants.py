"""A board on another release, or with one of the oddities that are found in the field."""

from __future__ import annotations

from dataclasses import replace
from typing import Callable, Iterable

from governor.base.errors import InputError
from governor.sim.boards.catalog import BOARDS, orin_zones
from governor.sim.boards.spec import BoardSpec
from governor.sim.kernel.tree import DEBUG

DEBUG_CLIENT = (f"{DEBUG}/tegra_bwmgr/debug_client_cap", f"{DEBUG}/tegra_bwmgr/debug_client_floor")
_RATE_LISTS = ("clk/emc_master", "tegra_emc", "bpmp/debug/emc", "bpmp/debug/clk/emc/dvfs_table")


def _without(*paths: str) -> Callable[[BoardSpec], BoardSpec]:
    return lambda spec: replace(spec, hidden=spec.hidden + paths)


def _carrier_monitors_only(spec: BoardSpec) -> BoardSpec:
    return replace(spec, monitors=tuple(each for each in spec.monitors if each.address.endswith(("42", "43"))))


def _swapped_rails(spec: BoardSpec) -> BoardSpec:
    swapped = (each._replace(rails=(*each.rails[1::-1], *each.rails[2:])) for each in spec.monitors)
    return replace(spec, monitors=tuple(swapped))


QUIRKS: dict[str, Callable[[BoardSpec], BoardSpec]] = {
    "no-monitor": _carrier_monitors_only,
    "swapped-rails": _swapped_rails,
    "no-debugfs": _without(DEBUG),
    "locked-debugfs": lambda spec: replace(spec, locked_down=True),
    "no-bpmp-debug": _without(f"{DEBUG}/bpmp/debug"),
    "no-bwmgr-debug": _without(*DEBUG_CLIENT),
    "no-rate-lists": _without(*(f"{DEBUG}/{path}" for path in _RATE_LISTS)),
    "no-release-file": _without("/etc/nv_tegra_release"),
    "no-power-mode": _without("/var/lib/nvpmodel/status"),
    "usb-camera": lambda spec: replace(spec, usb_camera=True),
    "csi-camera": lambda spec: replace(spec, csi_camera=True),
    "late-gpu": lambda spec: replace(spec, late_gpu=True),
    "extra-devfreq": lambda spec: replace(spec, other_devfreq=("15340000.vic", "15480000.nvdec", "gpu-nvd-0")),
    "emc-firmware-limit": lambda spec: replace(spec, firmware_emc_limit_mhz=spec.emc_mhz[-2:][0]),
    "unknown-board": lambda spec: replace(spec, model="Acme carrier", compatible=("acme,carrier", "nvidia,tegra299")),
}


def describe_board(board: str, release: str | None = None) -> BoardSpec:
    if board not in BOARDS:
        raise InputError(f"There is no simulated board {board!a}.", f"Choose from {', '.join(BOARDS)}.")
    spec = BOARDS[board]
    releases = {f"R{major}": major for major in spec.releases}
    major = releases.get(release.upper().partition(".")[0]) if release else spec.release
    if major is None:
        raise InputError(f"The simulated {board} has no release {release!a}.", f"Choose from {', '.join(releases)}.")
    return _on_release(spec, major)


def with_quirks(spec: BoardSpec, quirks: Iterable[str]) -> BoardSpec:
    for quirk in quirks:
        if quirk not in QUIRKS:
            raise InputError(f"There is no quirk {quirk!a}.", f"Choose from {', '.join(QUIRKS)}.")
        spec = QUIRKS[quirk](spec)
    return spec


def _on_release(spec: BoardSpec, major: int) -> BoardSpec:
    spec = replace(spec, releases=(major,))
    if major == 28:
        # The debug client's files are confirmed for R32 only, so R28 exercises the override.
        spec = _without(*DEBUG_CLIENT)(spec)
    if major == 28 and spec.name == "tx1":
        return replace(spec, model="jetson_tx1", compatible=spec.compatible[1:], power_modes=())
    if major == 35 and "orin" in spec.name:
        compatible = (*(entry.replace("-super", "") for entry in spec.compatible), "nvidia,tegra23x")
        return replace(spec, compatible=compatible, gpu_name="17000000.ga10b", zones=orin_zones(major))
    return spec
