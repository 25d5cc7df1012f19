"""The claims on a board's controls, kept in step with the board and with the originals on disk."""

from __future__ import annotations

import contextlib
import logging
from typing import Sequence

from governor.base.errors import GovernorError
from governor.board.clocks import discovery
from governor.board.clocks.control import Control, Kernel
from governor.board.clocks.knob import KnobError
from governor.board.types import BoardInfo
from governor.board.undo.claim import Claim
from governor.board.undo.saved_state import WAY_OUT, DamagedStateError, Original, SavedState

_log = logging.getLogger(__name__)


class Ledger:
    def __init__(self, kernel: Kernel, info: BoardInfo, state: SavedState, axes: Sequence[str]) -> None:
        self._kernel = kernel
        self._info = info
        self._state = state
        self._layout: object = None
        self._on_disk: dict[str, Original] = {}
        self._complaints: set[str] = set()
        self.axes = axes  # those that may be limited; the others are only watched and restored
        self.all: list[Claim] = []
        self.found: list[Control] = []  # with those that this process can only read
        # Until we pin, the file may be a live process's: it is only read, and read again before we act on it.
        self.holding = False

    @property
    def absent(self) -> list[str]:
        """Saved controls that the board does not offer now, such as a cluster that has gone offline."""
        return sorted(set(self._on_disk) - {claim.control.key for claim in self.all})

    def on(self, axis: str) -> list[Claim]:
        return [claim for claim in self.all if claim.control.axis == axis]

    def acting_on(self, axis: str) -> list[Claim]:
        """Every CPU cluster; of the memory's controls the gentlest, unless a harsher one is already in use."""
        claims = self.on(axis) if axis in self.axes else []
        if axis != "emc":
            return claims
        return [claim for claim in claims if claim.control.is_pin(claim.original)][-1:] or claims[:1]

    def recover(self) -> None:
        """Take over the originals that another process left on disk."""
        on_disk = self._state.load()
        if on_disk != self._on_disk:
            self._on_disk, self._layout, self.all = on_disk, None, []

    def survey(self) -> set[str]:
        """Look at every control. Returns the axes that another program has changed."""
        changed = self.follow_layout()
        for claim in self.all:
            try:
                if claim.look():
                    changed.add(claim.control.axis)
            except KnobError as error:
                self._complain(error)
        try:
            if self.holding:
                self._store([])
        except GovernorError as error:  # the earlier originals are still on disk, and these are in memory
            self._complain(error)
        return changed

    def follow_layout(self) -> set[str]:
        """Returns the axes whose controls came or went."""
        layout = discovery.layout(self._kernel.files)
        if layout == self._layout:
            return set()
        known = {claim.control.key: claim for claim in self.all}
        claims, complete = [], True
        for control in self._find_controls():
            try:
                claims.append(known.get(control.key) or self._new_claim(control))
            except KnobError as error:
                self._complain(error)
                complete = False
        changed = {claim.control.axis for claim in set(claims) ^ set(self.all)}
        self.all, self._layout = claims, layout if complete else None
        return changed

    def save(self, claims: list[Claim]) -> bool:
        """Put these claims' originals on disk, as must be done before any write to them. True if any were new."""
        unsaved = [claim for claim in claims if not claim.saved]
        if self.holding and not unsaved:
            return False
        try:
            self._store(unsaved)
        except GovernorError as error:
            with contextlib.suppress(GovernorError):  # one copy may have fitted, and would pass for a dead process's
                self._state.save(self._on_disk)
            problem = f"No clock is changed while the original settings cannot be saved. {error.problem}"
            raise GovernorError(problem, error.remedy) from error
        for claim in unsaved:
            claim.saved = True
        self.holding = True
        for claim in unsaved:
            claim.confirm_original()
        self._store([])
        return True

    def forget(self, claims: list[Claim]) -> None:
        """These are back at their originals."""
        keys = {claim.control.key for claim in claims}
        left = {key: original for key, original in self._on_disk.items() if key not in keys}
        self._state.save(left)
        self._on_disk = left
        for claim in claims:
            claim.saved = False
        self.holding = self.holding and any(claim.saved for claim in self.all)

    def assume_stock(self) -> None:
        """Replace originals that are lost by each control's stock settings."""
        mode = self._kernel.modes.current()
        controls = self._find_controls()
        guesses = {
            control.key: Original(settings=control.unpinned(), power_mode=mode.id if mode else None)
            for control in controls
        }
        self._state.set_aside()
        self._on_disk, self._layout, self.all = guesses, None, []

    def _find_controls(self) -> list[Control]:
        self.found = discovery.find_controls(self._kernel, self._info)
        return discovery.writable(self._kernel.files, self.found)

    def _new_claim(self, control: Control) -> Claim:
        saved = self._on_disk.get(control.key)
        if saved and set(saved.settings) != set(control.read()):
            self._on_disk = {}
            raise DamagedStateError(f"{self._state.path} does not hold the settings of {control.key}.", WAY_OUT)
        return Claim(self._kernel, control, saved)

    def _store(self, added: list[Claim]) -> None:
        held = {claim.control.key: claim.record() for claim in self.all if claim.saved or claim in added}
        originals = {**self._on_disk, **held}
        if originals != self._on_disk:
            self._state.save(originals)
            self._on_disk = originals

    def _complain(self, error: GovernorError) -> None:
        if error.problem not in self._complaints:
            self._complaints.add(error.problem)
            _log.warning("%s", error)
