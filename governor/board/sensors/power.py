"""The module's power, from its INA3221 monitors."""

from __future__ import annotations

import re
from typing import Iterator, NamedTuple

from governor.base.errors import GovernorError, InputError
from governor.board.kernel_files import KernelFiles, children, number_or_none, read_or_none
from governor.board.sensors.rails import total_rails, total_w
from governor.board.types import PowerSensor

I2C = "/sys/bus/i2c/devices"
POWER_SOURCES = ("auto", "sysfs", "jtop", "none")
# NVIDIA's device trees average 64 conversions of 280 µs on each of three channels.
_IIO_INTERVAL_S = 0.0538
# Each read takes the I2C bus for a while, so a faster sensor is not worth following.
_SHORTEST_INTERVAL_S = 0.02


class Rail(NamedTuple):
    factors: tuple[str, ...]  # files whose product is the power
    unit_w: float
    interval_s: float
    wait_s: float = 0.0  # how long reading it can block


class RailSensor:
    def __init__(self, files: KernelFiles, rails: dict[str, Rail]) -> None:
        self._files = files
        self._rails = rails
        self.name = "sysfs " + "+".join(rails)
        read_s = sum(rail.wait_s for rail in rails.values())
        self.interval_s = max(_SHORTEST_INTERVAL_S, read_s, *(rail.interval_s for rail in rails.values()))

    def read_w(self) -> float | None:
        rails_w = {}
        for name, rail in self._rails.items():
            rails_w[name] = rail.unit_w
            for path in rail.factors:
                factor = number_or_none(self._files, path)
                if factor is None:
                    return None
                rails_w[name] *= factor
        return total_w(rails_w)


def open_sensor(files: KernelFiles, source: str) -> PowerSensor | None:
    if source not in POWER_SOURCES:
        raise InputError(f"{source!a} is not a power source.", f"Choose one of: {', '.join(POWER_SOURCES)}.")
    if source == "none":
        return None
    if source == "jtop":
        from governor.board.sensors.jtop import JtopSensor

        return JtopSensor()
    rails = find_rails(files)
    total = total_rails(rails)
    if total:
        return RailSensor(files, {name: rails[name] for name in total})
    if source == "sysfs":
        raise GovernorError(why_no_sensor(files), 'Set power_source = "auto" in the config to run without one.')
    return None


def why_no_sensor(files: KernelFiles) -> str:
    rails = find_rails(files)
    found = f"its rails ({', '.join(rails)}) do not cover the module" if rails else "no power monitor was found"
    return f"This board's power cannot be measured: {found}."


def find_rails(files: KernelFiles) -> dict[str, Rail]:
    """By name, since channels are swapped between revisions of one board."""
    rails: dict[str, Rail] = {}
    for monitor in find_monitors(files):
        found = _hwmon_rails if "/hwmon/" in monitor else _iio_rails
        rails.update((name, rail) for name, rail in found(files, monitor) if re.fullmatch(r"(?!NC$)\w+", name))
    return rails


def find_monitors(files: KernelFiles) -> list[str]:
    # An INA's address pins select 0x40 to 0x4f.
    return [
        monitor
        for device in children(files, I2C, r"\d+-004[0-9a-f]")
        for monitor in children(files, device, r"iio:device\d+|iio_device") + children(files, f"{device}/hwmon")
    ]


def _iio_rails(files: KernelFiles, monitor: str) -> Iterator[tuple[str, Rail]]:
    for channel in range(3):
        name = read_or_none(files, f"{monitor}/rail_name_{channel}") or ""
        yield name, Rail((f"{monitor}/in_power{channel}_input",), 1e-3, _IIO_INTERVAL_S)


def _hwmon_rails(files: KernelFiles, monitor: str) -> Iterator[tuple[str, Rail]]:
    interval_s = (number_or_none(files, f"{monitor}/update_interval") or 0) / 1000 or _IIO_INTERVAL_S
    if read_or_none(files, f"{monitor}/name") == "ina238":  # Thor's supply, whatever its label
        yield "VIN", Rail((f"{monitor}/power1_input",), 1e-6, interval_s)
        return
    # Channels from 4 on are shunt voltages. Each read waits for the next conversion.
    for channel in range(1, 4):
        name = read_or_none(files, f"{monitor}/in{channel}_label") or ""
        factors = f"{monitor}/in{channel}_input", f"{monitor}/curr{channel}_input"
        yield name, Rail(factors, 1e-6, interval_s, wait_s=len(factors) * interval_s)
