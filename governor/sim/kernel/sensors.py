"""INA3221 power monitors, as iio devices on 4.x kernels and as hwmon devices on later ones."""

from __future__ import annotations

import math
import random
from functools import partial

from governor.sim.boards.spec import BoardSpec, Monitor, Rail
from governor.sim.kernel.stock_governors import Activity
from governor.sim.kernel.tree import Directory, Tree

I2C = "/sys/bus/i2c"

_IIO_INTERVAL_S = 64 * 3 * 280e-6
# Assumed: the chip's power-on setting, of one sample and 1.1 ms a conversion.
_HWMON_INTERVAL_S = 3 * 2 * 1100e-6


class Sensors:
    """Each value is the mean over the last whole conversion, and stands until the next one ends."""

    def __init__(self, tree: Tree, spec: BoardSpec, activity: Activity, noise: float, rng: random.Random) -> None:
        self.fixed_mw: dict[str, int] = {}
        self._activity, self._noise, self._rng = activity, noise, rng
        usual_s = _IIO_INTERVAL_S if spec.old_kernel else _HWMON_INTERVAL_S
        self._interval_s = max((monitor.interval_ms for monitor in spec.monitors), default=0) / 1000 or usual_s
        self._next_s = activity.now_s + self._interval_s
        self._gathered_j = 0.0
        self.mean_w = 0.0
        self._error: float | None = None
        self._read_before_s: dict[str, float] = {}
        for index, monitor in enumerate(spec.monitors):
            device = f"{I2C}/devices/{monitor.address}"
            driver = "ina3221x" if spec.old_kernel else "ina3221"
            Directory(tree, device).text("name", driver)
            tree.link(f"{I2C}/drivers/{driver}/{monitor.address}", device)
            if spec.old_kernel:
                name = "iio_device" if spec.release < 32 else f"iio:device{index}"
                self._add_iio(Directory(tree, f"{device}/{monitor.directory or name}"), monitor)
            else:
                name = monitor.directory or f"hwmon/hwmon{index + 1}"
                self._add_hwmon(Directory(tree, f"{device}/{name}"), monitor)
                tree.link(f"/sys/class/{name}", f"{device}/{name}")

    def _add_iio(self, files: Directory, monitor: Monitor) -> None:
        files.text("name", "ina3221x")
        for channel, rail in enumerate(monitor.rails):
            files.text(f"rail_name_{channel}", rail.name, 0o600)
            files.live(f"in_voltage{channel}_input", partial(self._voltage_mv, rail), 0o400)
            files.live(f"in_current{channel}_input", partial(self._current_ma, rail), 0o400)
            files.live(f"in_power{channel}_input", partial(self._power_mw, rail), 0o400)

    def _add_hwmon(self, files: Directory, monitor: Monitor) -> None:
        wait_s = partial(self._conversion_wait_s, monitor.address)
        files.text("name", "ina3221")
        files.text("samples", 1)
        files.text("update_interval", round(1000 * self._interval_s))
        files.text("in7_label", "sum of shunt voltages")
        files.text("in7_input", 0, 0o400)
        for channel, rail in enumerate(monitor.rails, start=1):
            files.text(f"in{channel}_label", rail.name)
            files.live(f"in{channel}_input", partial(self._voltage_mv, rail), 0o400, wait_s)
            files.live(f"curr{channel}_input", partial(self._current_ma, rail), 0o400, wait_s)
            files.text(f"in{channel + 3}_input", 0, 0o400)

    def gather(self, start_s: float, end_s: float, power_w: float) -> None:
        if end_s >= self._next_s:
            skipped = math.floor((end_s - self._next_s) / self._interval_s)
            last_j = self._gathered_j + power_w * (self._next_s - start_s)
            self.mean_w = power_w if skipped else last_j / self._interval_s
            start_s = self._next_s + skipped * self._interval_s
            self._next_s, self._gathered_j, self._error = start_s + self._interval_s, 0.0, None
        self._gathered_j += power_w * (end_s - start_s)

    def _conversion_wait_s(self, address: str) -> float:
        """The driver waits for the chip's ready flag, and each read clears that flag."""
        ready = self._read_before_s.get(address, -math.inf) < self._next_s
        self._read_before_s[address] = self._next_s + (0 if ready else self._interval_s) + 1e-9
        return 0.0 if ready else self._next_s - self._activity.now_s + 1e-9

    def _voltage_mv(self, rail: Rail) -> int:
        # At one volt any fixed power is a whole number of mA.
        return 1000 if rail.name in self.fixed_mw else rail.voltage_mv

    def _current_ma(self, rail: Rail) -> int:
        if rail.name in self.fixed_mw:
            return self.fixed_mw[rail.name]
        if self._error is None:
            self._error = self._rng.lognormvariate(0, self._noise)
        current_ma = 1e6 * self.mean_w * self._error * rail.share / rail.voltage_mv
        return rail.step_ma * round(current_ma / rail.step_ma)

    def _power_mw(self, rail: Rail) -> int:
        return self._voltage_mv(rail) * self._current_ma(rail) // 1000
