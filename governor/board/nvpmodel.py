"""The power mode, from nvpmodel's own files. Running `nvpmodel -q` would cost a process for each look."""

from __future__ import annotations

import re
from typing import NamedTuple

from governor.board.kernel_files import KernelFiles, read_or_none

STATUS = "/var/lib/nvpmodel/status"
CONFIG = "/etc/nvpmodel.conf"

_BLOCK = re.compile(r"^\s*<\s*(\w+)\s([^>\n]*)>([^<]*)", re.M)
_LIMIT = re.compile(r"^\s*(\w+)\s+(MIN|MAX)_FREQ\s+(-?\d+)", re.M)


class PowerMode(NamedTuple):
    id: int
    name: str
    # By "gpu", "emc" or a core such as "cpu4", then by "min" or "max", in the kernel's unit. Zero or less is no limit.
    limits: dict[str, dict[str, int]]


class PowerModes:
    def __init__(self, files: KernelFiles) -> None:
        self._files = files
        self.last: PowerMode | None = None  # as of the last look that found one

    def current(self) -> PowerMode | None:
        status = re.search(r"pmode:(\d+)", read_or_none(self._files, STATUS) or "")
        if status is None:
            return None
        mode = self.last
        if mode is None or mode.id != int(status[1]):
            mode = self.last = _parse(read_or_none(self._files, CONFIG) or "", int(status[1]))
        return mode

    def current_name(self) -> str | None:
        mode = self.current()
        return mode.name if mode else None


def _parse(config: str, mode_id: int) -> PowerMode:
    clocks: dict[str, str] = {}
    for kind, header, body in _BLOCK.findall(re.sub(r"#.*", "", config)):
        fields = dict(re.findall(r"(\w+)=(\S+)", header))
        name = fields.get("NAME", "")
        if kind == "PARAM":
            core = re.search(r"/(?:cpu|policy)(\d+)/(?:cpufreq/)?scaling_max_freq", body)
            clocks[name] = f"cpu{core[1]}" if core else name.lower()
        elif kind == "POWER_MODEL" and fields.get("ID") == str(mode_id):
            limits: dict[str, dict[str, int]] = {}
            for parameter, end, value in _LIMIT.findall(body):
                limits.setdefault(clocks.get(parameter, parameter.lower()), {})[end.lower()] = int(value)
            return PowerMode(mode_id, name if name and name.isprintable() else f"mode {mode_id}", limits)
    return PowerMode(mode_id, f"mode {mode_id}", {})
