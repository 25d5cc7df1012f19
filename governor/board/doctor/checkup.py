"""The part of `governor doctor` that looks at the board. It writes nothing, and says what it cannot see."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Iterator, Literal, NamedTuple

from governor.base.errors import GovernorError
from governor.base.timebase import Timebase
from governor.board.catalog import CATALOG, above_floor
from governor.board.clocks import discovery
from governor.board.clocks.control import AXES, Control, Settings
from governor.board.clocks.emc_table import DEBUGFS
from governor.board.clocks.knob import NEEDS_ROOT
from governor.board.clocks.memory_needs import MemoryUsers
from governor.board.kernel_files import KernelFiles, children
from governor.board.sensors import over_current
from governor.board.sensors.power import find_monitors, open_sensor, why_no_sensor
from governor.board.types import BoardInfo
from governor.board.undo.saved_state import Original, SavedState

_NEAR_TRIP_C = 5.0
_SUDO = "Run `sudo governor doctor`."
_REPORT = "Attach the file from `sudo governor doctor --capture FILE` to a bug report."
_IF_CLOSED = "That is usual under secure boot or kernel lockdown. If neither is on, please report it."
_IF_MISSING = {
    "emc": f"Run `sudo mount -t debugfs none {DEBUGFS}` (in a container, pass it in), then restart the daemon.",
    "gpu": "Run any CUDA program once; the daemon then finds it by itself.",
    "cpu": _REPORT,
}


class Finding(NamedTuple):
    check: str
    status: Literal["ok", "skipped", "warning", "failed"]
    detail: str
    remedy: str | None = None

    @classmethod
    def failure(cls, check: str, error: GovernorError) -> Finding:
        return cls(check, "failed", error.problem, error.remedy)


class Checkup:
    def __init__(self, files: KernelFiles, time: Timebase, info: BoardInfo) -> None:
        self._files = files
        self._info = info
        self._kernel = discovery.open_kernel(files, time)
        controls = discovery.find_controls(self._kernel, info)
        writable = discovery.writable(files, controls)
        self._controls = writable or controls
        self._privileged = bool(writable) or not controls
        self.power_mode = self._kernel.modes.current_name()

    def findings(
        self, state_dir: Path, daemon_runs: bool, emc_floor_mhz: float, source: str, with_camera: bool = False
    ) -> Iterator[Finding]:
        yield self._board()
        if self._privileged:
            yield Finding("permissions", "ok", "This user may set the clocks.")
        else:
            yield Finding("permissions", "warning", "This user may not set the clocks; the service can.", NEEDS_ROOT)
        originals: dict[str, Original] = {}
        try:
            originals = SavedState(state_dir, self._info, self._files).load()
            yield _saved_state(originals, daemon_runs)
        except GovernorError as error:
            yield Finding.failure("saved state", error)
        for axis in AXES:
            controls = [control for control in self._controls if control.axis == axis]
            yield from (self._control(each, originals.get(each.key), emc_floor_mhz) for each in controls)
            if not controls:
                yield self._missing(axis)
        yield from self._camera(originals, emc_floor_mhz, with_camera)
        yield self._power(source)
        yield self._heat()
        yield from self._over_current()

    def _board(self) -> Finding:
        info = self._info
        name = f"{'simulated ' if info.simulated else ''}{info.name} ({info.description})"
        detail = f"{name}, {info.release or 'release unknown'}, power mode {self.power_mode or 'not set'}."
        if info.name in CATALOG:
            return Finding("board", "ok", detail)
        return Finding("board", "warning", f"{detail} It is not listed, and is governed by the files it has.", _REPORT)

    def _missing(self, axis: str) -> Finding:
        if axis == "emc" and not self._privileged and not children(self._files, DEBUGFS):
            return Finding(axis, "skipped", f"Only root can see {DEBUGFS}.", _SUDO)
        remedy = _IF_CLOSED if axis == "emc" and children(self._files, DEBUGFS) else _IF_MISSING[axis]
        return Finding(axis, "warning", discovery.why_missing(self._files, axis), remedy)

    def _camera(self, originals: dict[str, Original], emc_floor_mhz: float, with_camera: bool) -> Iterator[Finding]:
        needs, locked = MemoryUsers(self._files).read(), False
        with contextlib.suppress(GovernorError):
            memory = (control for control in self._controls if control.axis == "emc")
            locked = any(control.is_pin(_original(control, originals.get(control.key))) for control in memory)
        cost = needs.describe("" if with_camera else needs.who_keeps_it_still(locked), emc_floor_mhz)
        if cost:
            yield Finding("camera", "ok", cost)

    def _over_current(self) -> Iterator[Finding]:
        count = over_current.OverCurrent(self._files).count()
        if count:
            yield Finding("over-current", "warning", over_current.describe(count), over_current.REMEDY)
        elif count == 0:
            yield Finding("over-current", "ok", "None since the board booted.")

    def _control(self, control: Control, saved: Original | None, emc_floor_mhz: float) -> Finding:
        try:
            now, original = control.read(), _original(control, saved)
            control.refresh_cap(now.get("rate") if now != original else None, self._kernel.modes.current())
            usable = [control.mhz(rate) for rate in control.allowed(original)]
            running_mhz = control.mhz(control.snap(control.counted()))
            held_back_to = control.held_back_to()
        except GovernorError as error:
            return Finding.failure(control.key, error)
        usable = above_floor(usable, emc_floor_mhz) if control.axis == "emc" else usable
        if not usable:
            return Finding(control.key, "warning", "The power mode leaves no usable step.", "Choose another mode.")
        steps = f"{len(usable)} steps, {usable[0]:g} to {usable[-1]:g}" if usable[1:] else f"1 step, {usable[0]:g}"
        detail = f"{steps} MHz; {control.describe(now)}, running at {running_mhz:g}."
        if held_back_to:
            detail += f" The hardware throttles it to {control.mhz(held_back_to):g} MHz."
            return Finding(control.key, "warning", detail, "Check the power supply and the cooling.")
        if not saved and control.is_pin(original):
            remedy = "That pin comes back whenever no deadline is held. To save energy then too, undo jetson_clocks."
            return Finding(control.key, "warning", f"{detail} Another program pinned it.", remedy)
        return Finding(control.key, "ok", detail)

    def _power(self, source: str) -> Finding:
        try:
            sensor = open_sensor(self._files, source)
        except GovernorError as error:
            if self._privileged or source == "jtop":
                return Finding.failure("power", error)
            sensor = None
        power_w = sensor.read_w() if sensor else None
        if sensor and power_w is not None:
            return Finding(
                "power", "ok", f"{power_w:.2f} W from {sensor.name}, every {1000 * sensor.interval_s:.0f} ms."
            )
        if source == "none":
            return Finding("power", "skipped", "The config turns the power source off.")
        if source == "jtop":
            return Finding("power", "warning", "jtop gives no total.", "Start jtop.service, or use another source.")
        if not self._privileged and find_monitors(self._files):
            return Finding("power", "skipped", "Only root can read the power monitor.", _SUDO)
        if sensor:
            return Finding("power", "warning", f"{sensor.name} gives no reading.", _REPORT)
        remedy = "Deadlines are kept without it. For measured energy, calibrate with an external meter's log."
        return Finding("power", "warning", why_no_sensor(self._files), remedy)

    def _heat(self) -> Finding:
        temperature_c, headroom_c = self._kernel.thermal.read()
        if temperature_c is None:
            return Finding("thermal", "warning", "No thermal zone gives a reading.", _REPORT)
        margin = "no trip point" if headroom_c is None else f"{max(headroom_c, 0):.1f} °C below throttling"
        detail = f"{temperature_c:.1f} °C at the hottest, {margin}."
        if self._kernel.thermal.is_throttling():
            detail = f"{temperature_c:.1f} °C at the hottest, and the kernel is throttling."
        elif headroom_c is None or headroom_c > _NEAR_TRIP_C:
            return Finding("thermal", "ok", detail)
        return Finding("thermal", "warning", detail, "Improve the cooling, or choose a lower power mode.")


def _original(control: Control, saved: Original | None) -> Settings:
    now = control.read()
    return saved.settings if saved and set(saved.settings) == set(now) else control.snapshot(now)


def _saved_state(originals: dict[str, Original], daemon_runs: bool) -> Finding:
    if not originals:
        return Finding("saved state", "ok", "No clock is changed.")
    if daemon_runs:
        return Finding("saved state", "ok", "The daemon is setting clocks, and their originals are saved.")
    detail = f"No daemon is running, but {', '.join(originals)} may still be pinned."
    return Finding("saved state", "failed", detail, "Run `sudo governor restore`.")
