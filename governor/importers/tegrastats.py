"""The output of NVIDIA's tegrastats, from L4T R24 on."""

from __future__ import annotations

import functools
import itertools
import math
import re
import unicodedata
from array import array
from pathlib import Path
from statistics import median_high
from typing import Iterable, Mapping

from governor.base.errors import InputError
from governor.board.sensors.rails import total_rails
from governor.importers.fields import INSTANT, WATTS
from governor.importers.instants import is_date, parse_instant_s
from governor.importers.lines import describe_lines, quoted
from governor.importers.numerals import CellError
from governor.importers.power_log import BoardState, PowerLog
from governor.model.clocks import UNSET, Clocks

_RAM = re.compile(r"RAM \d+/\d+MB")
_EMC = re.compile(r"EMC(?:_FREQ)? (?:\d+%)?@(\d{1,5})")
_GPU = re.compile(r"GR3D(?:_FREQ)? (?:(\d{1,3})%)?(?:@\[?(\d{1,5}))?")
_CPU = re.compile(r"(?:CPU|cpu) (\[[^\]]*\](?:@\d+)?)")
_CORE_RATE = re.compile(r"@(\d{1,5})")
# NAME now/average. A temperature of the same name has an @, and memory has its unit after the second number.
_RAIL = re.compile(r" ([A-Z]\w*) (\d{1,7})(?:mW)?/\d+(?:mW)?(?![\w.])")
_OWN_STAMP = re.compile(r"(\d\d-\d\d)-(\d{4})( \d\d:\d\d:\d\d)")
_UNIX_STAMP = re.compile(r"(?<![\d.])\d{10,19}(?:[.,]\d+)?")
_OTHER_STAMP = re.compile(r"\d.*\d(?: ?(?:[AP]M|Z|UTC)\b)*", re.IGNORECASE)


def is_tegrastats(line: str) -> bool:
    return _RAM.search(_plain(line)) is not None


def read_tegrastats(path: Path, lines: Iterable[str]) -> PowerLog:
    log = PowerLog(path, "tegrastats")
    skipped: list[int] = []
    seen: dict[str, str] = {}
    total: tuple[str, ...] = ()  # chosen once, so that a line which was cut short cannot pass for another board's
    untimed, last_s = "", -math.inf
    for number, line in enumerate(map(_plain, lines), 1):
        ram = _RAM.search(line)
        if not ram:
            continue
        rails_mw = dict(_RAIL.findall(line))
        total = total or total_rails(rails_mw)
        power_w = sum([int(rails_mw[name]) for name in total]) / 1000 if rails_mw.keys() >= set(total) else 0.0
        if not WATTS.lowest <= power_w < WATTS.highest:
            skipped.append(number)
            seen = seen or rails_mw
            continue
        log.powers_w.append(power_w)
        log.states.append(_state(line))
        if untimed:
            continue
        time_s = _time_s(line[: ram.start()])
        if time_s is None:
            stamp = line[: ram.start()].strip()
            untimed = f"does not have a time on every line: line {number} has " + (
                f"{quoted(stamp)}, which is not a time in a known form" if stamp else "none"
            )
        elif time_s < last_s:
            untimed = f"goes back in time by {last_s - time_s:g} s on line {number}"
        else:
            log.times_s.append(last_s := time_s)
    if not log.powers_w:
        raise _no_total(path, skipped[0], seen)
    if skipped:
        log.warnings.append(f"{path}: lines with no total power were left out: {describe_lines(skipped)}.")
    log.times_s, log.untimed = array("d") if untimed else _spread(log.times_s), untimed
    return log


def _plain(line: str) -> str:
    """Lines that were copied from a web page have no-break spaces."""
    return line if line.isascii() else unicodedata.normalize("NFKC", line)


def _no_total(path: Path, line: int, rails_mw: Mapping[str, str]) -> InputError:
    problem = f"{path}: no line has the rails that give the module's total power (the first is line {line})."
    if not rails_mw:
        return InputError(problem, "Run tegrastats with sudo. A board with no power monitor needs an external meter.")
    shown = ", ".join(f"{name} at {now_mw} mW" for name, now_mw in itertools.islice(rails_mw.items(), 8))
    return InputError(f"{problem} It has {shown}.", "Give a CSV file of time and total power instead.")


def _state(line: str) -> BoardState:
    emc, gpu, cpu = _EMC.search(line), _GPU.search(line), _CPU.search(line)
    load, gpu_mhz = gpu.groups() if gpu else (None, None)
    # Cores that are off show no rate, and one that is waking shows too little.
    cores_mhz = [int(rate) for rate in _CORE_RATE.findall(cpu[1])] if cpu else []
    clocks = _clocks(emc and emc[1], gpu_mhz, median_high(cores_mhz) if cores_mhz else None)
    return _shared_state(clocks, load)


@functools.lru_cache(maxsize=4096)
def _clocks(*rates_mhz: str | int | None) -> Clocks:
    return Clocks(*(float(rate or UNSET) for rate in rates_mhz))


@functools.lru_cache(maxsize=16384)
def _shared_state(clocks: Clocks, load: str | None) -> BoardState:
    """Cached, so that a long log holds each state once."""
    return BoardState(clocks, int(load) if load else None)


@functools.lru_cache(maxsize=1)
def _time_s(prefix: str) -> float | None:
    """The time that a wrapper put before the line, or else the one that tegrastats prints from R34 on."""
    own = _OWN_STAMP.search(prefix)
    added = prefix[: own.start()] + prefix[own.end() :] if own else prefix
    # A wrapper sets its stamp off with whatever its author liked.
    if unix := _UNIX_STAMP.search(added):
        times_s = (float(unix[0].replace(",", ".")) * scale for scale in INSTANT.scales.values())
        if time_s := next(filter(is_date, times_s), None):
            return time_s
    other = _OTHER_STAMP.search(added)
    for text in (other[0] if other else "", f"{own[2]}-{own[1]}{own[3]}" if own else ""):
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
