"""A user's real board, described from the files that `governor doctor --capture` saved."""

from __future__ import annotations

import math
import posixpath
import re
from dataclasses import replace
from pathlib import Path
from typing import Iterator

from governor.base.errors import InputError
from governor.board.doctor.capture import read_capture
from governor.sim.boards.catalog import BOARDS
from governor.sim.boards.spec import BoardSpec, Monitor, Rail, Trip, Zone
from governor.sim.boards.variants import DEBUG_CLIENT, describe_board
from governor.sim.kernel.cpu import CPUS
from governor.sim.kernel.emc import EMC_DEVFREQ, mode_cap_path
from governor.sim.kernel.gpu import DEVFREQ
from governor.sim.kernel.identity import MODE_CONFIG, MODE_STATUS
from governor.sim.kernel.sensors import I2C
from governor.sim.kernel.thermal import THERMAL
from governor.sim.kernel.tree import DEBUG

_REMEDY = "Make a new one with `sudo governor doctor --capture FILE`."
_BPMP = f"{DEBUG}/bpmp/debug"
_OVERRIDE = f"{DEBUG}/clk/override.emc"
_KHZ_LISTS = (f"{DEBUG}/clk/emc_master/clk_possible_rates", f"{_BPMP}/emc/possible_rates")
_STATS, _TABLE = f"{DEBUG}/tegra_emc/stats", f"{_BPMP}/clk/emc/dvfs_table"
# The fake lacks each of these unless the capture has something at or below it.
_OPTIONAL = (
    *(DEBUG, f"{DEBUG}/tegra_bwmgr", *DEBUG_CLIENT, _OVERRIDE, f"{_BPMP}/clk/emc", *_KHZ_LISTS, _STATS, _TABLE),
    *(EMC_DEVFREQ, f"{CPUS}/cpufreq", "/etc/nv_tegra_release", MODE_CONFIG, MODE_STATUS),
)
_MOST_CORES = 256
# Lower passive trips only raise alerts.
_LOWEST_THROTTLE_C = 80


class _Files:
    def __init__(self, texts: dict[str, str]) -> None:
        self.texts = texts

    def text(self, path: str) -> str:
        return self.texts.get(path, "").strip("\0\n ")

    def numbers(self, path: str) -> list[int]:
        return [int(word) for word in re.findall(r"-?[0-9]{1,18}", self.text(path))]

    def number(self, path: str) -> int:
        return next(iter(self.numbers(path)), 0)

    def has(self, path: str) -> bool:
        return any(f"{each}/".startswith(f"{path}/") for each in self.texts)

    def matching(self, pattern: str) -> list[str]:
        """The pattern's group, in natural order, for every path that fits."""
        found = {match[1] for match in (re.fullmatch(pattern, path) for path in self.texts) if match}
        return sorted(found, key=lambda name: (len(name), name))

    def cores(self, path: str) -> list[int]:
        runs = re.findall(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", self.text(path))
        return [core for first, last in runs for core in range(int(first), min(int(last or first) + 1, _MOST_CORES))]


def describe_capture(path: Path) -> BoardSpec:
    files = _Files(read_capture(path))
    for name in files.texts:
        if not re.match(r"/(sys|proc|etc|var)/", name) or name != posixpath.normpath(name) or not name.isprintable():
            raise InputError(f"{path} holds {name[:80]!a}, which is no path on a board.", _REMEDY)
    if not files.has(DEVFREQ) and not files.has(f"{CPUS}/cpufreq"):
        raise InputError(f"{path} has neither a GPU nor a CPU clock, so there is nothing to simulate.", _REMEDY)
    spec = _with_cpu(_with_gpu(_with_emc(_nearest_board(files), files), files), files)
    zones = tuple(_zones(files))
    passive_c = (trip.temperature_c for zone in zones for trip in zone.trips if trip.kind == "passive")
    return replace(
        spec,
        monitors=tuple(_monitors(spec, files)),
        zones=zones,
        coolers=tuple(map(files.text, files.matching(rf"({THERMAL}/cooling_device[0-9]+/type)"))),
        cpu_floor_mhz=0,
        gpu_floor_mhz=0,
        throttle_c=min((trip_c for trip_c in passive_c if trip_c >= _LOWEST_THROTTLE_C), default=spec.throttle_c),
        hidden=tuple(each for each in (*_OPTIONAL, mode_cap_path(spec)) if not files.has(each)),
        # Zones are numbered afresh, so the captured ones would mix with them.
        overlay=tuple(item for item in files.texts.items() if not item[0].startswith((THERMAL, "/proc/sys/"))),
        boot_writes=tuple(_boot_writes(spec, files)),
    )


def _nearest_board(files: _Files) -> BoardSpec:
    """It supplies whatever a capture cannot show, such as the stock governors' tables."""
    compatible = set(files.text("/proc/device-tree/compatible").replace("-super", "").split("\0"))

    def likeness(spec: BoardSpec) -> tuple[int, bool, bool]:
        shared = compatible.intersection(entry.replace("-super", "") for entry in spec.compatible)
        return len(shared), files.has(f"{DEVFREQ}/{spec.gpu_name}"), spec.bpmp == files.has(_BPMP)

    spec = max((describe_board(name, f"R{major}") for name in BOARDS for major in BOARDS[name].releases), key=likeness)
    release = re.match(r"# R([0-9]{1,3}) ", files.text("/etc/nv_tegra_release"))
    if release:
        return replace(spec, releases=(int(release[1]),))
    if files.has("/sys/kernel/nvpmodel_clk_cap"):
        return replace(spec, releases=(36,))
    if files.matching(r".*/(iio.device[0-9]*)/.*"):
        return replace(spec, releases=(32,))
    return replace(spec, releases=(35,)) if files.matching(r".*/(hwmon)/.*") else spec


def _rates_mhz(rates: list[int], per_mhz: float) -> tuple[float, ...]:
    return tuple(sorted({rate / per_mhz for rate in rates if 1 <= rate / per_mhz <= 1e5}))


def _with_emc(spec: BoardSpec, files: _Files) -> BoardSpec:
    stats_khz = re.findall(r"^\s*([0-9]{1,18})\s", files.text(_STATS), re.M)
    table_hz = re.findall(
        r"^\s*\S+[ \t]+([0-9]{1,18})", files.text(_TABLE) or files.text(f"{_BPMP}/clk/emc/dvfs"), re.M
    )
    lists = (
        *(_rates_mhz(files.numbers(path), 1e3) for path in _KHZ_LISTS),
        _rates_mhz(list(map(int, stats_khz)), 1e3),
        _rates_mhz(list(map(int, table_hz)), 1e6),
    )
    bpmp = files.has(_BPMP) or (spec.bpmp and not files.has(_OVERRIDE))
    emc_mhz = next(filter(None, lists), spec.emc_mhz)
    return replace(spec, emc_mhz=emc_mhz, bpmp=bpmp, bwmgr_halt=files.has(f"{_BPMP}/bwmgr/bwmgr_halt"))


def _with_gpu(spec: BoardSpec, files: _Files) -> BoardSpec:
    """Other devfreq devices stay as captured, and cannot be written."""
    for name in files.matching(rf"{DEVFREQ}/([0-9a-f]+\.(?:gpu|g[a-z][0-9]+b)|gpu-gpc-0)/available_frequencies"):
        gpu_mhz = _rates_mhz(files.numbers(f"{DEVFREQ}/{name}/available_frequencies"), 1e6)
        if gpu_mhz:
            return replace(spec, gpu_name=name, gpu_mhz=gpu_mhz, other_devfreq=())
    return replace(spec, late_gpu=True, other_devfreq=())


def _with_cpu(spec: BoardSpec, files: _Files) -> BoardSpec:
    clusters: dict[tuple[int, ...], tuple[float, ...]] = {}
    for policy in files.matching(rf"({CPUS}/cpufreq/policy[0-9]+)/related_cpus"):
        cores = tuple(core for core in files.cores(f"{policy}/related_cpus") if all(core not in c for c in clusters))
        if cores:
            clusters[cores] = _rates_mhz(files.numbers(f"{policy}/scaling_available_frequencies"), 1e3) or spec.cpu_mhz
    if not clusters:
        return spec
    cpu_mhz = min(clusters.values(), key=max)
    # On 5.x the files of a cluster that is wholly offline cannot be read, so the capture lacks them.
    unseen = tuple(core for core in files.cores(f"{CPUS}/present") if all(core not in cores for cores in clusters))
    if unseen:
        clusters[unseen] = cpu_mhz
    return replace(spec, cpu_mhz=cpu_mhz, clusters=tuple(clusters), cluster_mhz=tuple(clusters.values()))


def _monitors(spec: BoardSpec, files: _Files) -> Iterator[Monitor]:
    known = {rail.name: rail for each in (*BOARDS.values(), spec) for chip in each.monitors for rail in chip.rails}
    for directory in files.matching(rf"({I2C}/devices/[^/]+/.+)/(?:rail_name_[0-2]|in[1-3]_label|power1_input)"):
        address, _, below = directory[len(f"{I2C}/devices/") :].partition("/")
        names = (
            files.text(f"{directory}/rail_name_{n}") or files.text(f"{directory}/in{n + 1}_label") for n in range(3)
        )
        # A rail that no fake has is given a tenth of the power.
        rails = (known.get(name or "NC", Rail(name, 0.1, 5000, 8)) for name in names)
        interval_ms = min(max(files.number(f"{directory}/update_interval"), 0), 10_000)
        monitor = Monitor(address, tuple(rails), below, interval_ms)
        if files.text(f"{directory}/name") == "ina238" or files.text(f"{directory}/in1_label") == "VIN":
            monitor = monitor._replace(rails=(known["VIN"],), chip="ina238")
        yield monitor


def _zones(files: _Files) -> Iterator[Zone]:
    for zone in files.matching(rf"({THERMAL}/thermal_zone[0-9]+)/type"):
        name, reading_c = files.text(f"{zone}/type"), files.number(f"{zone}/temp") / 1000
        cooling = {
            files.text(f"{cooler}_trip_point"): files.text(f"{cooler}/type")
            for cooler in files.matching(rf"({zone}/cdev[0-9]+)_trip_point")
        }
        trips = tuple(
            Trip(
                files.number(f"{zone}/trip_point_{n}_temp") / 1000,
                files.text(f"{zone}/trip_point_{n}_type"),
                cooling.get(n),
            )
            for n in files.matching(rf"{zone}/trip_point_([0-9]+)_temp")
        )
        if not files.text(f"{zone}/temp"):
            yield Zone(name, trips, math.nan)
        else:
            yield Zone(name, trips, reading_c if name == "PMIC-Die" or reading_c < -100 else None)


def _boot_writes(spec: BoardSpec, files: _Files) -> Iterator[tuple[str, str]]:
    """The writes that take a stock board to the captured settings."""
    gpu_files = ("governor", "device/enable_3d_scaling", "device/railgate_enable", "device/railgate_delay")
    paths = [f"{DEVFREQ}/{spec.gpu_name}/{name}" for name in (*gpu_files, "device/emc3d_ratio", "max_freq", "min_freq")]
    for cores in spec.clusters:
        paths += [f"{CPUS}/cpufreq/policy{cores[0]}/scaling_{name}" for name in ("governor", "max_freq", "min_freq")]
    lock = f"{_BPMP}/clk/emc/mrq_rate_locked"
    # While the rate is locked, the R36 cap file shows that rate and not the cap.
    if spec.release < 36 or not files.number(lock):
        paths.append(mode_cap_path(spec))
    paths += [
        f"{EMC_DEVFREQ}/max_freq",
        f"{EMC_DEVFREQ}/min_freq",
        *DEBUG_CLIENT,
        lock,
        f"{_BPMP}/bwmgr/bwmgr_halt",
        f"{_BPMP}/clk/emc/rate",
    ]
    yield from ((path, files.text(path)) for path in paths if files.text(path))

    references = files.number(f"{_OVERRIDE}/clk_enable_count") or files.number(f"{_OVERRIDE}/clk_state")
    if references:
        yield f"{_OVERRIDE}/clk_update_rate", files.text(f"{_OVERRIDE}/clk_rate")
        yield from [(f"{_OVERRIDE}/clk_state", "1")] * min(references, 1000)
    online = files.cores(f"{CPUS}/online") or spec.cores
    yield from ((f"{CPUS}/cpu{core}/online", "0") for core in spec.cores if core not in online)
