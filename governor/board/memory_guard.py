"""Cameras come first: which memory steps other devices leave us, and what to say of it."""

from __future__ import annotations

import logging

from governor.board.catalog import above_floor
from governor.board.clocks.control import FREE
from governor.board.clocks.memory_needs import MemoryUsers, Needs
from governor.board.kernel_files import KernelFiles
from governor.board.undo.claim import Claim

_log = logging.getLogger(__name__)


class MemoryGuard:
    def __init__(self, files: KernelFiles, floor_mhz: float, with_camera: bool) -> None:
        self._users = MemoryUsers(files)
        self._floor_mhz = floor_mhz
        self._with_camera = with_camera
        self._needs = Needs()
        self._cost: str | None = None
        self._lowered: str | None = None
        self.still_for = ""  # the device for which the clock is not to be touched

    @property
    def notes(self) -> list[str]:
        return [note for note in (self._cost, self._lowered) if note]

    @property
    def cost(self) -> str | None:
        """Which device takes steps away now, if any."""
        return self._cost

    def look(self) -> bool:
        """True if the devices' needs have changed."""
        before, self._needs = self._needs, self._users.read()
        return before != self._needs

    def steps_mhz(self, claim: Claim) -> list[float]:
        control, needs, was_still_for = claim.control, self._needs, self.still_for
        allowed = above_floor(map(control.mhz, control.allowed(claim.original)), self._floor_mhz)
        self.still_for = "" if self._with_camera else needs.who_keeps_it_still(control.is_pin(claim.original))
        self._cost = needs.describe(self.still_for, min(allowed, default=0))
        if not self.still_for:
            return sorted(set(above_floor(allowed, needs.floor_mhz)).intersection(map(control.mhz, claim.usable())))
        if not was_still_for:
            _log.info("%s", self._cost)
        # Held at the top, it stays there. Held lower, it may starve the device, so it is given back.
        return [mhz for mhz in allowed[-1:] if mhz == control.mhz(claim.span.floor)]

    def objects_to(self, claim: Claim) -> bool:
        """Whether a device may need more than our limits on this control leave it."""
        too_low = 0 < claim.control.mhz(claim.span.cap) < self._needs.floor_mhz
        return claim.span != FREE and (too_low or bool(self.still_for))

    def note_lowering(self, claim: Claim) -> None:
        """Say so, once, when we take the clock below another program's lock."""
        control, original = claim.control, claim.original
        locked = original.get("rate", original.get("min", 0))
        if not self._lowered and control.is_pin(original) and 0 < (claim.span.cap or claim.span.floor) < locked:
            self._lowered = (
                f"Another program had locked the memory clock at {control.mhz(locked):g} MHz, and it is being run "
                "lower while no camera is seen to need that. To keep the lock, set `emc_floor_mhz` to that rate."
            )
            _log.warning("%s", self._lowered)

    def forget_lowering(self) -> None:
        self._lowered = None
