"""A copy of the kernel files that matter, for bug reports and for the simulator to load."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Dict, Iterator, Literal

from pydantic import BaseModel

from governor.base.documents import read_document, require_version, validate
from governor.base.errors import GovernorError
from governor.board import detect, nvpmodel
from governor.board.clocks import cpufreq, devfreq, emc, emc_table, memory_needs
from governor.board.clocks.emc_table import BPMP, DEBUGFS, MANAGER
from governor.board.kernel_files import KernelFiles, children
from governor.board.sensors import over_current, power, thermal

CAPTURE_VERSION = 1

# Files are chosen by name and never by walking a tree: serial numbers lie beside these, and reading some of
# debugfs has side effects.
_FILES = (
    *(detect.RELEASE, nvpmodel.STATUS, nvpmodel.CONFIG, cpufreq.ONLINE, "/sys/devices/system/cpu/present"),
    *(*emc_table.KHZ_LISTS, *emc_table.TABLES, *emc_table.CAPS, emc.HALT, f"{DEBUGFS}/clk/emc/clk_rate"),
)
_NAMES_BY_DIRECTORY = {
    MANAGER: r"emc_(min_|max_)?rate|debug_client_(cap|floor)|bwmgr_clients_info",
    emc.OVERRIDE: r"clk_(update_rate|state|enable_count|rate)",
    f"{BPMP}/clk/emc": r"(min_|max_)?rate|mrq_rate_locked|state|pto_counter",
}
_POLICY = r"(scaling|cpuinfo)_(\w+_freq|available_\w+|governor)|(related|affected)_cpus"
_DEVFREQ = r"(min|max|cur|target)_freq|available_\w+|governor|polling_interval"
_GPU_DEVICE = r"load|railgate_(enable|delay)|enable_3d_scaling|emc3d_ratio"
_MONITOR = r"name|samples|update_interval|rail_name_\d|in\d_label|(in|curr|power|in_[a-z]+)\d_input"
_THERMAL = r"type|temp|cur_state|trip_point_\d+_(type|temp)|cdev\d+_trip_point"


class _Capture(BaseModel):
    version: Literal[1]
    files: Dict[str, str]


def read_capture(path: Path) -> dict[str, str]:
    """Each captured file's text by its path on the board."""
    remedy = "Make a new one with `sudo governor doctor --capture FILE`."
    document = read_document(path, remedy)
    require_version(document, CAPTURE_VERSION, path)
    return validate(_Capture, document, path, remedy).files


def write_capture(files: KernelFiles, path: Path) -> int:
    """Returns how many files were captured; with none, nothing is written. An unreadable one is recorded as empty."""
    texts: dict[str, str] = {}
    for source in filter(files.exists, _relevant_paths(files)):
        # One name for the device tree, whichever of its two this system shows.
        name = source.replace(detect.DEVICE_TREES[1], detect.DEVICE_TREES[0])
        texts[name] = ""
        with contextlib.suppress(OSError):
            texts[name] = files.read(source)
    if not texts:
        return 0
    try:
        # Not replaced atomically: as root, that would turn /dev/stdout into a plain file.
        path.write_text(_Capture(version=1, files=texts).model_dump_json(indent=1) + "\n", encoding="utf-8")
    except OSError as error:
        raise GovernorError(f"Cannot write {path}: {error.strerror}.", "Choose another file.") from error
    return len(texts)


def _relevant_paths(files: KernelFiles) -> Iterator[str]:
    yield from (f"{tree}/{node}" for tree in detect.DEVICE_TREES for node in ("model", "compatible"))
    yield from (*_FILES, *memory_needs.camera_files(files), *memory_needs.display_files(files))
    yield from over_current.find_counters(files)
    names = {
        **_NAMES_BY_DIRECTORY,
        **dict.fromkeys(children(files, cpufreq.CPUFREQ, r"policy\d+"), _POLICY),
        **dict.fromkeys(children(files, devfreq.DEVFREQ), _DEVFREQ),
        **{f"{gpu}/device": _GPU_DEVICE for gpu in children(files, devfreq.DEVFREQ, devfreq.GPU_NAME)},
        **dict.fromkeys(power.find_monitors(files), _MONITOR),
        **dict.fromkeys(children(files, thermal.THERMAL), _THERMAL),
    }
    for directory, pattern in names.items():
        yield from children(files, directory, pattern)
    for zone in children(files, thermal.THERMAL):
        yield from (f"{cooler}/type" for cooler in children(files, zone, r"cdev\d+"))
