"""Other software that writes the clocks. No lock is shared with any of it."""

from __future__ import annotations

import os
import re
from typing import Iterator

import psutil

from governor.board.doctor.checkup import Finding
from governor.board.kernel_files import KernelFiles, children, read_or_none

_POWER_MANAGERS = ("auto-cpufreq", "cpufreqd", "power-profiles-daemon", "tuned")
_JTOP = Finding(
    "rivals",
    "warning",
    "jtop is running. Its service can run jetson_clocks after boot, and can store one of our pins as its default.",
    "Turn its jetson_clocks switch off, and `boot` beside it. Watching with jtop is harmless.",
)
_RUNS_JETSON_CLOCKS = re.compile(r"^[^#\n]*\bjetson_clocks(\.sh)?(?![\w.]|[ \t]+--(show|restore|store))", re.M)


def find_rivals(files: KernelFiles) -> list[Finding]:
    programs = set(_running_programs())
    findings = [
        Finding("rivals", "warning", f"{name} is running, and also sets CPU limits.", "Stop and disable its service.")
        for name in _POWER_MANAGERS
        if name in programs
    ]
    findings += [_JTOP] if "jtop" in programs else []
    findings += [
        Finding("rivals", "warning", f"{path} runs jetson_clocks at boot.", "Disable that; it keeps the clocks high.")
        for path in ("/etc/rc.local", *children(files, "/etc/systemd/system/multi-user.target.wants"))
        if _RUNS_JETSON_CLOCKS.search(read_or_none(files, path) or "")
    ]
    # It runs on every stock install, so it is worth a mention but not a warning.
    hinting = " NVIDIA's nvphsd is running; its effect on the clocks is unverified." if "nvphsd" in programs else ""
    return findings or [Finding("rivals", "ok", f"No other clock manager was found.{hinting}")]


def _running_programs() -> Iterator[str]:
    for process in psutil.process_iter(["name", "cmdline"]):
        words = process.info["cmdline"] or [""]
        yield process.info["name"]
        # A script is named after its interpreter's options.
        is_script = os.path.basename(words[0]).startswith("python")
        yield os.path.basename(next((word for word in words[is_script:] if not word.startswith("-")), ""))
