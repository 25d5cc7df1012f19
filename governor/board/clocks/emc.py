"""Three ways to pin the memory clock, all in debugfs."""

from __future__ import annotations

import contextlib
from functools import partial
from typing import Callable, Sequence

from governor.board.clocks.control import HZ_PER_MHZ, Control, Kernel, Look, Settings, Span
from governor.board.clocks.emc_table import BPMP, DEBUGFS, MANAGER, EmcTable
from governor.board.clocks.knob import IgnoredError, Knob, KnobError, write_all
from governor.board.clocks.min_max import Limits
from governor.board.nvpmodel import PowerMode

OVERRIDE = f"{DEBUGFS}/clk/override.emc"
HALT = f"{BPMP}/bwmgr/bwmgr_halt"
_COUNTER = f"{BPMP}/clk/emc/pto_counter"
_MAX_REFERENCE_WRITES = 256


class ManagerLimits(Limits):
    """The bandwidth manager's debug client. Thermal caps still win over it, but no other client's floor does."""

    def __init__(self, kernel: Kernel, table: EmcTable) -> None:
        paths = f"{MANAGER}/debug_client_floor", f"{MANAGER}/debug_client_cap", f"{MANAGER}/emc_rate"
        super().__init__(kernel, "emc-bwmgr", "emc", table.rates, HZ_PER_MHZ, paths)
        self._table = table

    def allowed(self, original: Settings) -> list[int]:
        return [rate for rate in self._table.allowed() if rate <= (original["max"] or rate)]

    def refresh_cap(self, pinned_rate: int | None, new_mode: PowerMode | None) -> bool:
        return self._table.refresh_cap(None, new_mode)

    def unpinned(self) -> Settings:
        # The kernel stores a cap of zero as the top rate.
        return {"min": 0, "max": self.rates[-1]}


class ExactPin(Control):
    """A switch and a rate that replace the bandwidth manager's choice, and so bypass its protections."""

    floorless = True
    _switch: str  # the setting that is non-zero while the pin is on. The rate counts as 0 while it is off.

    def __init__(self, key: str, table: EmcTable, request: Knob, bus: Knob, switches: Sequence[Knob]) -> None:
        super().__init__(key, "emc", table.rates, HZ_PER_MHZ, (request, *switches))
        self._table = table
        self._request = request
        self._bus = bus

    def running(self) -> int:
        return self._bus.get()

    def allowed(self, original: Settings) -> list[int]:
        return self._table.allowed()

    def refresh_cap(self, pinned_rate: int | None, new_mode: PowerMode | None) -> bool:
        return self._table.refresh_cap(pinned_rate, new_mode)

    def is_pin(self, settings: Settings) -> bool:
        return bool(settings[self._switch])

    def unpinned(self) -> Settings:
        return dict.fromkeys(self.read(), 0)

    def describe(self, settings: Settings) -> str:
        return f"pinned at {self.mhz(settings['rate']):g} MHz" if self.is_pin(settings) else "not pinned"

    def foreign(self, look: Look) -> Settings:
        fell = look.limited and look.written and look.now["rate"] < look.written["rate"]
        return {} if fell and set(look.changed) == {"rate"} else look.changed

    def adopt(self, original: Settings, look: Look, foreign: Settings) -> Settings:
        # A new rate under our own switch may be the firmware's doing, so it is no reason to leave the pin on.
        merged = {**original, **foreign}
        return {**merged, "rate": (merged["rate"] or look.now["rate"]) if merged[self._switch] else 0}

    def behind(self, wanted: Settings, seen: Settings) -> Settings:
        return seen

    def confirm_restored(self, original: Settings, seen: Settings) -> None:
        if self.snap(seen["rate"]) != self.snap(original["rate"]):
            raise IgnoredError(self._request.path, original["rate"], seen["rate"])

    def _with_rate(self, switches: Settings) -> Settings:
        return {**switches, "rate": self._bus.get() if switches[self._switch] else 0}

    def _tune(self, rate: int, then: Callable[[], None] = lambda: None) -> int:
        """The request cannot be read back, so only the bus shows whether it was taken."""
        for _ in range(2):
            write_all([partial(self._request.put, rate)])
            then()
            found = self._bus.wait(lambda found: self.snap(found) == self.snap(rate))
            if self.snap(found) == self.snap(rate):
                break
        return found


class Override(ExactPin):
    """The TX1's and Nano's clock override. Its switch counts references: each 1 written needs its own 0."""

    _switch = "references"

    def __init__(self, kernel: Kernel, table: EmcTable) -> None:
        self._state = kernel.knob(f"{OVERRIDE}/clk_state")
        request, bus = kernel.knob(f"{OVERRIDE}/clk_update_rate"), kernel.knob(f"{OVERRIDE}/clk_rate")
        super().__init__("emc-override", table, request, bus, [self._state])
        counter = f"{OVERRIDE}/clk_enable_count"
        self._count = kernel.knob(counter) if kernel.files.exists(counter) else self._state

    def read(self) -> Settings:
        return self._with_rate({"references": self._count.get()})

    def limited(self, span: Span, original: Settings, current: Settings) -> Settings:
        return {"references": current["references"] or 1, "rate": span.cap}

    def write(self, wanted: Settings, current: Settings, now: Settings) -> Settings:
        def count() -> None:
            if wanted["references"] != now["references"]:
                write_all([partial(self._count_to, wanted["references"])])

        if wanted["rate"] in (0, now["rate"]):
            count()
            return wanted
        # The rate goes first, or switching on would briefly apply a stale one.
        return {**wanted, "rate": self._tune(wanted["rate"], then=count)}

    def adopt(self, original: Settings, look: Look, foreign: Settings) -> Settings:
        if "references" in foreign and look.written:
            # Each jetson_clocks run adds a reference of its own to ours.
            theirs = original["references"] + foreign["references"] - look.written["references"]
            foreign = {**foreign, "references": max(theirs, 0)}
        return super().adopt(original, look, foreign)

    def _count_to(self, wanted: int) -> None:
        # Reading before each write avoids a surplus 0, which makes the kernel warn.
        for _ in range(_MAX_REFERENCE_WRITES):
            found = self._count.get()
            if found == wanted:
                return
            self._state.put(int(found < wanted))
        raise IgnoredError(self._state.path, int(found < wanted), found)


class FirmwareLock(ExactPin):
    """The BPMP's lock, from the TX2 on. Where its bandwidth manager can be halted, it must be, or it takes over."""

    _switch = "locked"

    def __init__(self, kernel: Kernel, table: EmcTable) -> None:
        self._flags = {"locked": kernel.knob(f"{BPMP}/clk/emc/mrq_rate_locked")}
        if kernel.files.exists(HALT):
            self._flags["halted"] = kernel.knob(HALT)
        rate = kernel.knob(f"{BPMP}/clk/emc/rate")
        super().__init__("emc-bpmp", table, rate, rate, list(self._flags.values()))
        # Where the manager is in firmware, `rate` gives a locked request back whether or not it holds.
        counts = kernel.files.exists(_COUNTER) and not kernel.files.exists(MANAGER)
        self._counter = kernel.knob(_COUNTER) if counts else rate

    def counted(self) -> int:
        with contextlib.suppress(KnobError):
            counted = self.snap(self._counter.get())
            if counted in self.rates:
                return counted
        return self.running()

    def read(self) -> Settings:
        return self._with_rate({name: knob.get() for name, knob in self._flags.items()})

    def limited(self, span: Span, original: Settings, current: Settings) -> Settings:
        return {**dict.fromkeys(self._flags, 1), "rate": span.cap}

    def write(self, wanted: Settings, current: Settings, now: Settings) -> Settings:
        seen = dict(wanted)

        def flag(name: str) -> None:
            self._flags[name].set(wanted[name], now[name])

        def tune() -> None:
            seen["rate"] = self._tune(wanted["rate"])

        # A rate is taken only while the flags are up: raise them before it, and lower them after.
        moved = [name for name in self._flags if wanted[name] != now[name]]
        write_all([partial(flag, name) for name in moved if wanted[name]])
        lowerings = [partial(flag, name) for name in moved if not wanted[name]]
        write_all([tune, *lowerings] if wanted["rate"] not in (0, now["rate"]) else lowerings)
        return seen


def find_emc(kernel: Kernel, board: str) -> list[Control]:
    """The ways that this board has, the gentlest first."""
    ways: dict[str, Callable[[Kernel, EmcTable], Control]] = {
        f"{MANAGER}/debug_client_cap": ManagerLimits,
        f"{OVERRIDE}/clk_state": Override,
        f"{BPMP}/clk/emc/mrq_rate_locked": FirmwareLock,
    }
    table = EmcTable(kernel, board)
    return [way(kernel, table) for path, way in ways.items() if table.rates and _is_open(kernel, path)]


def _is_open(kernel: Kernel, path: str) -> bool:
    """A locked-down kernel lists these files, and refuses them even to root."""
    try:
        kernel.files.read(path)
    except OSError as error:
        return not isinstance(error, (PermissionError, FileNotFoundError, NotADirectoryError))
    return True
