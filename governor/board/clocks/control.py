"""What every way of setting a clock has in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Dict, NamedTuple, Sequence

from governor.base.timebase import Timebase
from governor.board.clocks.knob import Knob
from governor.board.kernel_files import KernelFiles
from governor.board.nvpmodel import PowerMode, PowerModes
from governor.board.sensors.thermal import Thermal

AXES = ("emc", "gpu", "cpu")
HZ_PER_MHZ = 1_000_000
KHZ_PER_MHZ = 1_000
# Reported rates stray from the listed ones: an Orin GPU at 1020 MHz shows 1017.
_SAME_STEP = 0.025

# A control's files by short name, in the kernel's units.
Settings = Dict[str, int]


class Span(NamedTuple):
    """The room that a clock is left, in the kernel's unit. An end of 0 stays as the board had it."""

    floor: int = 0
    cap: int = 0

    @property
    def is_pin(self) -> bool:
        return self.floor == self.cap > 0

    def holds(self, rate: int) -> bool:
        return self.floor <= rate <= (self.cap or rate)


FREE = Span()


class Kernel(NamedTuple):
    files: KernelFiles
    time: Timebase
    thermal: Thermal
    modes: PowerModes

    def knob(self, path: str) -> Knob:
        return Knob(self.files, self.time, path)


class Look(NamedTuple):
    """A control's files when they, or the power mode, are not as we left them."""

    now: Settings
    written: Settings | None  # None if a write was cut short, or was a dead process's
    changed: Settings  # the values that we neither wrote nor saw before
    new_mode: PowerMode | None
    limited: bool  # whether a floor or cap of ours is in force


class Control(ABC):
    """The files that set one clock. Rates are integers in the kernel's unit."""

    floorless = False  # it can only pin

    def __init__(self, key: str, axis: str, rates: Sequence[int], per_mhz: int, knobs: Sequence[Knob]) -> None:
        self.key = key  # names it in the saved state
        self.axis = axis
        self.rates = tuple(sorted(set(rates)))
        self.per_mhz = per_mhz
        self.paths = [knob.path for knob in knobs]  # all that it ever writes

    @abstractmethod
    def read(self) -> Settings: ...

    @abstractmethod
    def limited(self, span: Span, original: Settings, current: Settings) -> Settings:
        """The settings that keep the clock within `span`."""

    @abstractmethod
    def write(self, wanted: Settings, current: Settings, now: Settings) -> Settings:
        """Go from `current`, which the files show as `now`, to `wanted`. Returns what they then show."""

    @abstractmethod
    def running(self) -> int:
        """The rate that the kernel reports."""

    @abstractmethod
    def allowed(self, original: Settings) -> list[int]:
        """The rates inside the power mode's limits."""

    @abstractmethod
    def unpinned(self) -> Settings:
        """The best guess at stock settings, for when the originals are lost."""

    @abstractmethod
    def is_pin(self, settings: Settings) -> bool: ...

    @abstractmethod
    def describe(self, settings: Settings) -> str: ...

    def snapshot(self, now: Settings) -> Settings:
        """The settings behind `now`, at first sight."""
        return now

    def unmask(self, now: Settings, written: Settings | None, new_mode: PowerMode | None, may_write: bool) -> Settings:
        """`now` without what the kernel has laid over it for a while."""
        return now

    def confirm(self, original: Settings) -> Settings:
        """The originals that only a test by writing can tell. The best guess at them is on disk by now."""
        return {}

    def guess_written(self, now: Settings) -> Settings:
        """What to go from when nobody knows what was last written."""
        return now

    def foreign(self, look: Look) -> Settings:
        """The values that another program wrote."""
        return look.changed

    def adopt(self, original: Settings, look: Look, foreign: Settings) -> Settings:
        """The originals with another program's wishes in them."""
        return {**original, **foreign}

    def behind(self, wanted: Settings, seen: Settings) -> Settings:
        """The settings in force after writing `wanted` and reading `seen`."""
        return wanted

    def confirm_restored(self, original: Settings, seen: Settings) -> None:  # noqa: B027
        """Raise for what `write` lets pass in a pin."""

    def refresh_cap(self, pinned_rate: int | None, new_mode: PowerMode | None) -> bool:
        """Read a cap that is kept outside these files; true if it moved."""
        return False

    def is_asleep(self) -> bool:
        """Whether the reported rate says nothing of the rate that work will get."""
        return False

    def counted(self) -> int:
        """The rate that a setting is checked against: the hardware's own count, where `running` is only an echo."""
        return self.running()

    def held_back_to(self) -> int | None:
        """The rate in hardware, if that is well under the one that the kernel reports."""
        return None

    def snap(self, rate: int) -> int:
        """The listed rate that a reported one stands for, if any."""
        step = nearest(self.rates, rate)
        return step if abs(step - rate) <= _SAME_STEP * step else rate

    def mhz(self, rate: int) -> float:
        return round(rate / self.per_mhz, 3)


def nearest(rates: Sequence[int], rate: int) -> int:
    return min(rates, key=lambda step: abs(step - rate))
