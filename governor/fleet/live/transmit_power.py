"""Setting the radio's power, with the command that the device's own config names."""

from __future__ import annotations

import logging
import math
import shutil
import subprocess
import time

from governor.base.errors import InputError
from governor.fleet.live.config import DeviceConfig
from governor.fleet.live.messages import Radio

log = logging.getLogger(__name__)

_TIMEOUT_S = 5.0
_RETRY_S = 60.0


class TransmitPower:
    def __init__(self, config: DeviceConfig) -> None:
        self.problem: str | None = None
        self._config = config
        self._set_w: float | None = None  # None while it is as the agent found it, which is taken to be the most
        self._retry_at_s = 0.0
        if config.tx_power_command and not shutil.which(config.tx_power_command[0]):
            raise InputError(f"tx_power_command: {config.tx_power_command[0]} is not a program.", "Give its full path.")

    def describe(self) -> Radio:
        config = self._config
        radio = Radio(power_w=self._set_w or config.tx_power_max_w, path_loss_db=config.path_loss_db)
        if not config.tx_power_command or time.monotonic() < self._retry_at_s:
            return radio
        return radio.model_copy(update={"min_w": config.tx_power_min_w, "max_w": config.tx_power_max_w})

    def set(self, power_w: float | None) -> float:
        """Kept within the config's range; None returns to its top. Gives the power set, or 0 if none has been."""
        config = self._config
        if config.tx_power_command and (power_w or self._set_w):
            wanted_w = min(max(power_w or math.inf, config.tx_power_min_w), config.tx_power_max_w)
            if wanted_w != self._set_w and time.monotonic() >= self._retry_at_s:
                self._run(config.tx_power_command, wanted_w)
        return self._set_w or 0.0

    def _run(self, template: list[str], power_w: float) -> None:
        argv = fill(template, power_w)
        try:
            subprocess.run(argv, stdin=subprocess.DEVNULL, timeout=_TIMEOUT_S, check=True)
        except (OSError, subprocess.SubprocessError) as error:
            self.problem, self._retry_at_s = "Its tx_power_command failed.", time.monotonic() + _RETRY_S
            log.warning("The transmit power was not set: %s", error)
        else:
            self.problem, self._set_w = None, power_w


def fill(template: list[str], power_w: float) -> list[str]:
    """The power goes where the command names a unit, or else at its end in watts."""
    dbm = 30 + 10 * math.log10(power_w)
    values = {"{w}": f"{power_w:.6g}", "{dbm}": f"{dbm:.2f}", "{mbm}": f"{100 * dbm:.0f}"}
    argv = list(template)
    for mark, value in values.items():
        argv = [word.replace(mark, value) for word in argv]
    return argv if argv != template else [*argv, values["{w}"]]
