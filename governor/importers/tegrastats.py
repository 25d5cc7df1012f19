"""The output of NVIDIA's tegrastats, from L4T R24 on."""

from __future__ import annotations

import functools
import itertools
import re
from array import array
from pathlib import Path
from statistics import median_high
from typing import Iterable

from governor.base.errors import InputError
from governor.board.sensors.rails import total_w
from governor.importers.fields import WATTS
from governor.importers.instants import parse_instant_s
from governor.importers.lines import describe_lines
from governor.importers.numerals import CellError
from governor.importers.power_log import BoardState, PowerLog
from governor.model.clocks import UNSET, Clocks

_RAM = re.compile(r"RAM \d+/\d+MB")
_EMC = re.compile(r"EMC(?:_FREQ)? (?:\d+%)?@(\d{1,5})")
_GPU = re.compile(r"GR3D(?:_FREQ)? (?:(\d+)%)?(?:@\[?(\d{1,5}))?")
_CPU = re.compile(r"(?:CPU|cpu) (\[[^\]]*\](?:@\d+)?)")
_CORE_RATE = re.compile(r"@(\d{1,5})")
# NAME now/average. A temperature of the same name has an @, and memory has its unit after the second number.
_RAIL = re.compile(r" ([A-Z]\w*) (\d{1,7})(?:mW)?/\d+(?:mW)?(?![\w.])")
_OWN_STAMP = re.compile(r"(\d\d-\d\d)-(\d{4})( \d\d:\d\d:\d\d)")
_UNIX_STAMP = re.compile(r"\d{10}(\.\d+)?")


def is_tegrastats(line: str) -> bool:
    return _RAM.search(line) is not None


def read_tegrastats(path: Path, lines: Iterable[str]) -> PowerLog:
    log = PowerLog(path, "tegrastats")
    skipped: list[int] = []
    for number, line in enumerate(lines, 1):
        ram = _RAM.search(line)
        if not ram:
            continue
        power_w = total_w({name: int(now_mw) / 1000 for name, now_mw in _RAIL.findall(line)})
        if not power_w or not WATTS.lowest <= power_w < WATTS.highest:
            skipped.append(number)
            continue
        log.powers_w.append(power_w)
        log.states.append(_state(line))
        time_s = _time_s(line[: ram.start()])
        if time_s is not None:
            log.times_s.append(time_s)
    if not log.powers_w:
        raise InputError(
            f"{path}: no line has the rails that give the module's total power (the first is line {skipped[0]}).",
            "Run tegrastats with sudo. A board with no power monitor needs an external meter.",
        )
    if skipped:
        log.warnings.append(f"{path}: lines with no total power were left out: {describe_lines(skipped)}.")
    usable = len(log.times_s) == len(log.powers_w) and all(a <= b for a, b in zip(log.times_s, log.times_s[1:]))
    log.times_s = _spread(log.times_s) if usable else array("d")
    return log


def _state(line: str) -> BoardState:
    emc, gpu, cpu = _EMC.search(line), _GPU.search(line), _CPU.search(line)
    load, gpu_mhz = gpu.groups() if gpu else (None, None)
    # Cores that are off show no rate, and one that is waking shows too little.
    cores_mhz = [int(rate) for rate in _CORE_RATE.findall(cpu[1])] if cpu else []
    return _shared_state(emc and emc[1], gpu_mhz, median_high(cores_mhz) if cores_mhz else None, load == "0")


@functools.lru_cache(maxsize=4096)
def _shared_state(emc_mhz: str | None, gpu_mhz: str | None, cpu_mhz: int | None, gpu_idle: bool) -> BoardState:
    """Cached, so that a long log holds each state once."""
    return BoardState(Clocks(*(float(rate or UNSET) for rate in (emc_mhz, gpu_mhz, cpu_mhz))), gpu_idle)


@functools.lru_cache(maxsize=1)
def _time_s(prefix: str) -> float | None:
    """The time that a wrapper put before the line, or else the one that tegrastats prints from R34 on."""
    own = _OWN_STAMP.search(prefix)
    added = (prefix[: own.start()] if own else prefix).strip("[]|,;: \t")
    if _UNIX_STAMP.fullmatch(added):
        return float(added)
    for text in (added, f"{own[2]}-{own[1]}{own[3]}" if own else ""):
        try:
            return parse_instant_s(text)
        except CellError:
            continue
    return None


def _spread(times_s: array[float]) -> array[float]:
    """Stamps are cut to the second, so the lines that share one are spaced evenly over it."""
    if not all(time_s.is_integer() for time_s in times_s):
        return times_s
    spread = array("d")
    for second, lines in itertools.groupby(times_s):
        count = sum(1 for _ in lines)
        spread.extend(second + (index + 0.5) / count for index in range(count))
    return spread
