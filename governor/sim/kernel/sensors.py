"""Power monitors, as iio devices on 4.x kernels and as hwmon devices on later ones."""

from __future__ import annotations

import math
import random
from functools import partial

from governor.sim.boards.spec import BoardSpec, Monitor, Rail
from governor.sim.kernel.stock_governors import Activity
from governor.sim.kernel.tree import Directory, Tree

I2C = "/sys/bus/i2c"

# Three channels, each with two voltages that take 140 µs.
_CONVERSION_S = 3 * 2 * 140e-6
# The TX1's and Nano's device trees average 64 conversions, and nvpower.sh sets 512. Assumed: the TX2 is like the TX1,
# and a Xavier before R34 like one after it.
_FEW_SAMPLES, _MANY_SAMPLES = 64, 512
_CHIPS_WITH_FEW = {"nvidia,tegra210", "nvidia,tegra186"}
_FIRST_WITHOUT_WAIT = 36  # Linux 5.15


class Sensors:
    """Each conversion moves a running average by 1/`samples` of the way to the present power."""

    def __init__(self, tree: Tree, spec: BoardSpec, activity: Activity, noise: float, rng: random.Random) -> None:
        self.fixed_mw: dict[str, int] = {}
        self._activity, self._noise, self._rng = activity, noise, rng
        self._samples = _FEW_SAMPLES if _CHIPS_WITH_FEW.intersection(spec.compatible) else _MANY_SAMPLES
        self._waits = spec.release < _FIRST_WITHOUT_WAIT
        # Only where reads wait does update_interval count the samples, and so tell of a captured board's average.
        captured_s = max((monitor.interval_ms for monitor in spec.monitors), default=0) / 1000 if self._waits else 0
        self.time_constant_s = captured_s or self._samples * _CONVERSION_S
        self.mean_w = 0.0
        self._error, self._error_conversion = 1.0, -1
        self._read_conversion: dict[str, int] = {}
        for index, monitor in enumerate(spec.monitors):
            device = f"{I2C}/devices/{monitor.address}"
            driver = "ina3221x" if spec.old_kernel else monitor.chip
            Directory(tree, device).text("name", driver)
            tree.link(f"{I2C}/drivers/{driver}/{monitor.address}", device)
            if spec.old_kernel:
                name = "iio_device" if spec.release < 32 else f"iio:device{index}"
                self._add_iio(Directory(tree, f"{device}/{monitor.directory or name}"), monitor)
            else:
                name = monitor.directory or f"hwmon/hwmon{index + 1}"
                add = self._add_ina238 if monitor.chip == "ina238" else self._add_hwmon
                add(Directory(tree, f"{device}/{name}"), monitor)
                tree.link(f"/sys/class/{name}", f"{device}/{name}")

    def _add_iio(self, files: Directory, monitor: Monitor) -> None:
        files.text("name", "ina3221x")
        for channel, rail in enumerate(monitor.rails):
            files.text(f"rail_name_{channel}", rail.name, 0o600)
            files.live(f"in_voltage{channel}_input", partial(self._voltage_mv, rail), 0o400)
            files.live(f"in_current{channel}_input", partial(self._current_ma, rail), 0o400)
            files.live(f"in_power{channel}_input", partial(self._power_mw, rail), 0o400)

    def _add_hwmon(self, files: Directory, monitor: Monitor) -> None:
        wait_s = partial(self._conversion_wait_s, monitor.address) if self._waits else None
        mode = 0o400 if self._waits else 0o444
        files.text("name", "ina3221")
        files.text("samples", self._samples)
        files.text("update_interval", round(1000 * (self.time_constant_s if self._waits else _CONVERSION_S)))
        files.text("in7_label", "sum of shunt voltages")
        files.text("in7_input", 0, mode)
        for channel, rail in enumerate(monitor.rails, start=1):
            files.text(f"in{channel}_label", rail.name)
            files.live(f"in{channel}_input", partial(self._voltage_mv, rail), mode, wait_s)
            files.live(f"curr{channel}_input", partial(self._current_ma, rail), mode, wait_s)
            files.text(f"in{channel + 3}_input", 0, mode)

    def _add_ina238(self, files: Directory, monitor: Monitor) -> None:
        """Assumed to lag as the board's other monitors do."""
        (rail,) = monitor.rails
        files.text("name", "ina238")
        files.live("in1_input", partial(self._voltage_mv, rail))
        files.live("curr1_input", partial(self._current_ma, rail))
        files.live("power1_input", lambda: 1000 * self._power_mw(rail))

    def gather(self, start_s: float, end_s: float, power_w: float) -> None:
        # Conversions are so many and so short that their steps are taken as one exponential.
        self.mean_w = power_w + (self.mean_w - power_w) * math.exp((start_s - end_s) / self.time_constant_s)

    def _conversion(self, after_s: float = 0.0) -> int:
        return math.floor((self._activity.now_s + after_s) / _CONVERSION_S)

    def _conversion_wait_s(self, address: str) -> float:
        """Each read clears the chip's ready flag. Finding it clear, the driver sleeps a quarter interval or more."""
        wait_s = self.time_constant_s / 4 if self._read_conversion.get(address) == self._conversion() else 0.0
        self._read_conversion[address] = self._conversion(wait_s)
        return wait_s

    def _voltage_mv(self, rail: Rail) -> int:
        # At one volt any fixed power is a whole number of mA.
        return 1000 if rail.name in self.fixed_mw else rail.voltage_mv

    def _current_ma(self, rail: Rail) -> int:
        if rail.name in self.fixed_mw:
            return self.fixed_mw[rail.name]
        if (conversion := self._conversion()) != self._error_conversion:
            self._error, self._error_conversion = self._rng.lognormvariate(0, self._noise), conversion
        current_ma = 1e6 * self.mean_w * self._error * rail.share / rail.voltage_mv
        return rail.step_ma * round(current_ma / rail.step_ma)

    def _power_mw(self, rail: Rail) -> int:
        return self._voltage_mv(rail) * self._current_ma(rail) // 1000
