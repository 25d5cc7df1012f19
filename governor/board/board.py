"""A Jetson's three clocks: set them, watch them, and put them back."""

from __future__ import annotations

import contextlib
import logging
import threading
from pathlib import Path
from typing import NamedTuple

from governor.base.errors import GovernorError, InputError
from governor.base.timebase import Timebase
from governor.board.activity import ActivitySensor
from governor.board.clocks import discovery
from governor.board.clocks.control import AXES, FREE, Span
from governor.board.clocks.knob import NEEDS_ROOT, KnobError
from governor.board.detect import detect
from governor.board.kernel_files import KernelFiles
from governor.board.memory_guard import MemoryGuard
from governor.board.sensors import over_current
from governor.board.sensors.power import open_sensor, why_no_sensor
from governor.board.types import DEFAULT_EMC_FLOOR_MHZ, LOWEST_EMC_FLOOR_MHZ
from governor.board.undo.claim import Claim
from governor.board.undo.ledger import Ledger
from governor.board.undo.saved_state import DamagedStateError, SavedState
from governor.model.clocks import NO_CLOCKS, UNSET, Bounds, Clocks, Steps
from governor.model.condition import Condition

_CPU_LEFT_ALONE = "The CPU clock is left alone, because `govern_cpu` is false in the config."

_log = logging.getLogger(__name__)


class Restored(NamedTuple):
    changed: dict[str, str]  # each control that was put back, and how it now stands
    waiting: list[str]  # CPU clusters that are offline; their originals stay saved


class Board:
    """Safe to call from several threads. The caller holds the StateLock before it pins or restores."""

    def __init__(
        self,
        files: KernelFiles,
        time: Timebase,
        state_dir: Path,
        *,
        emc_floor_mhz: float = DEFAULT_EMC_FLOOR_MHZ,
        power_source: str = "auto",
        govern_cpu: bool = True,
        govern_emc_with_camera: bool = False,
    ) -> None:
        if not emc_floor_mhz >= LOWEST_EMC_FLOOR_MHZ:
            raise InputError(
                f"A memory clock floor of {emc_floor_mhz:g} MHz can stall the board.",
                f"Use {LOWEST_EMC_FLOOR_MHZ:g} or more.",
            )
        self.files = files
        self.info = detect(files)
        self._kernel = discovery.open_kernel(files, time)
        controls = discovery.find_controls(self._kernel, self.info)
        if controls and not discovery.writable(files, controls):
            raise GovernorError("This user may not set the board's clocks.", NEEDS_ROOT)
        self.power = open_sensor(files, power_source)
        self._power_notes = [] if self.power or power_source == "none" else [why_no_sensor(files)]
        self._memory = MemoryGuard(files, emc_floor_mhz, govern_emc_with_camera)
        self._over_current = over_current.OverCurrent(files)
        self._over_current_events = self._over_current.count()
        self.activity = ActivitySensor(files, time, self.running_clocks)
        self._lock = threading.RLock()
        self._overwritten: set[str] = set()
        self.memory_lifts = 0  # how often `inspect` has moved the memory clock for a device
        axes = [axis for axis in AXES if govern_cpu or axis != "cpu"]
        self._ledger = Ledger(self._kernel, self.info, SavedState(state_dir, self.info, files), axes)
        try:
            self._survey()
        except DamagedStateError:  # `pin` and `restore` will say so
            self._ledger.survey()
            self._update_steps()

    @property
    def notes(self) -> list[str]:
        """What cannot be governed or measured, and why."""
        fixed = [axis for axis, rates in zip(AXES, self._steps.axes) if rates == (UNSET,)]
        notes = [self._why_not_governed(axis) for axis in fixed if axis != "emc" or not self._memory.still_for]
        if self._over_current_events:
            notes.append(f"{over_current.describe(self._over_current_events)} {over_current.REMEDY}")
        return [*notes, *self._memory.notes, *self._power_notes]

    @property
    def memory_note(self) -> str | None:
        """Which device takes memory steps away now, if any."""
        return self._memory.cost

    @property
    def floorless(self) -> tuple[str, ...]:
        """The axes that can only be pinned: a floor alone pins their highest step, and a cap pins the cap."""
        return tuple(axis for axis in AXES if any(claim.control.floorless for claim in self._ledger.acting_on(axis)))

    def power_mode(self) -> str | None:
        return self._kernel.modes.current_name()

    def steps(self) -> Steps:
        """Those usable at the last pin, restore or inspection."""
        return self._steps

    def pin(self, clocks: Clocks) -> Clocks:
        """Pin each clock at its next usable step, or give it back if UNSET. Returns the rates in effect."""
        return self.limit(Bounds.pinned(clocks))

    def limit(self, bounds: Bounds) -> Clocks:
        """Give each clock a floor, a cap, both or neither, rounded up to usable steps. A floor beats a lower cap.

        Returns the rate in effect where a clock is pinned, the floor where it has only that, and otherwise UNSET.
        On failure the whole board goes back to its originals.
        """
        with self._lock:
            try:
                return self._limit_through_hotplug(bounds)
            except GovernorError as error:
                try:
                    if self._ledger.holding:
                        self.restore()
                except GovernorError as second:
                    raise GovernorError(f"{error.problem} {second.problem}", second.remedy) from error
                raise

    def restore(self) -> Restored:
        """Put back the originals, ours or a dead process's. Goes on past failures, then raises one error for all."""
        with self._lock:
            self._survey()
            return self._release_all()

    def reset(self) -> Restored:
        """Restore; or if the originals are lost, set stock limits inside the power mode."""
        with self._lock:
            with contextlib.suppress(DamagedStateError):
                self._survey()
                if any(claim.saved for claim in self._ledger.all):
                    return self._release_all()
            self._ledger.assume_stock()
            self._ledger.follow_layout()
            return self._release_all()

    def read_clocks(self) -> Clocks:
        with self._lock:
            return Clocks(*(self._read_mhz(axis) for axis in AXES))

    def running_clocks(self) -> Clocks:
        """The rates that the kernel reports, the fastest cluster's for the CPU. Cheap, and waits for no write."""
        rates = dict.fromkeys(AXES, UNSET)
        for control in self._ledger.found:
            if control.axis == "cpu" or not rates[control.axis]:
                with contextlib.suppress(KnobError):
                    rates[control.axis] = max(rates[control.axis], control.mhz(control.snap(control.running())))
        return Clocks(*rates.values())

    def gpu_is_idle(self) -> bool:
        """Then it may be powered down, and its rate is known from its limits alone."""
        return any(claim.control.is_asleep() for claim in self._ledger.on("gpu"))

    def inspect(self) -> Condition:
        """Look for heat, throttling and other writers, and adopt their caps. It never takes a clock back.

        The one change that it makes is to lift a limit of ours on the memory, for a device that now needs more.
        """
        with self._lock:
            self._adopt_changes()
            self._make_room_for_devices()
            self._over_current_events = self._over_current.count()
            throttled = set()
            for claim in self._ledger.all:
                with contextlib.suppress(KnobError):
                    if claim.is_throttled():
                        throttled.add(claim.control.axis)
            overwritten, self._overwritten = self._overwritten, set()
        slow, changed = (tuple(axis for axis in AXES if axis in found) for found in (throttled, overwritten))
        return Condition(*self._kernel.thermal.read(), slow, changed, self._over_current_events)

    def _why_not_governed(self, axis: str) -> str:
        if axis not in self._ledger.axes:
            return _CPU_LEFT_ALONE
        if self._ledger.on(axis):
            return f"No {axis.upper()} step is both allowed and seen to hold."
        return discovery.why_missing(self.files, axis)

    def _limit_through_hotplug(self, bounds: Bounds) -> Clocks:
        try:
            return self._limit(bounds)
        except KnobError:
            if not self._ledger.follow_layout():
                raise
        self._adopt_changes()
        return self._limit(bounds)

    def _limit(self, bounds: Bounds) -> Clocks:
        if not self._ledger.holding:
            self._survey()
        moves = self._moves(bounds)
        if moves and self._ledger.holding and not self._is_undisturbed(moves):
            self._adopt_changes()
            moves = self._moves(bounds)
        if moves and self._ledger.save([claim for axis in AXES for claim in self._ledger.acting_on(axis)]):
            self._update_steps()
            moves = self._moves(bounds)
        self._apply(moves)
        return Clocks(*map(self._assured_mhz, AXES))

    def _make_room_for_devices(self) -> None:
        for claim in filter(self._memory.objects_to, self._ledger.on("emc")):
            moves = self._moves(Bounds(*(NO_CLOCKS._replace(emc_mhz=claim.control.mhz(end)) for end in claim.span)))
            self.memory_lifts += claim in moves
            try:
                self._apply({claim: moves[claim]} if claim in moves else {})
            except KnobError as error:  # the next `limit` or `restore` tries again, and raises
                _log.warning("%s", error)

    def _apply(self, moves: dict[Claim, Span]) -> None:
        for claim, span in moves.items():
            if span == FREE:
                claim.release()
            else:
                claim.limit(span)
            if claim.control.axis == "emc":
                self._memory.note_lowering(claim)
        # The clocks change side by side, so all are written before any is waited for.
        for claim in self._ledger.all:
            claim.settle()
        if any(claim.actual is not None and not claim.span.holds(claim.actual) for claim in moves):
            self._update_steps()
            self._check_memory_is_safe()

    def _moves(self, bounds: Bounds) -> dict[Claim, Span]:
        """The claims that must change, in order, each with its new floor and cap."""
        moves: dict[Claim, Span] = {}
        for axis, floor_mhz, cap_mhz in zip(AXES, *map(self._round_up, bounds)):
            if axis == "emc" and self._memory.still_for and self._steps.emc_mhz != (UNSET,):
                continue
            acting = self._ledger.acting_on(axis)
            for claim in self._ledger.on(axis):
                span = claim.span_for(floor_mhz, cap_mhz) if claim in acting else FREE
                if span != claim.span or (span == FREE and claim.is_changed()):
                    moves[claim] = span
        # Slow memory under a fast GPU can stall a board, so memory is first to rise and last to fall.
        falls = [claim for claim, span in moves.items() if claim.control.axis == "emc" and _falls(claim.span, span)]
        return dict(sorted(moves.items(), key=lambda move: move[0] in falls))

    def _round_up(self, clocks: Clocks) -> Clocks:
        return Clocks(*(asked and step for asked, step in zip(clocks, self._steps.round_up(clocks))))

    def _is_undisturbed(self, moves: dict[Claim, Span]) -> bool:
        self._kernel.modes.current()
        axes = {claim.control.axis for claim in moves}
        if "emc" in axes and self._memory.look():
            return False
        in_play = [claim for claim in self._ledger.all if claim.control.axis in axes]
        return all(claim.is_undisturbed(moving=claim in moves) for claim in in_play)

    def _check_memory_is_safe(self) -> None:
        mhz = self._assured_mhz("emc")
        if UNSET < mhz < LOWEST_EMC_FLOOR_MHZ and not self._kernel.thermal.is_throttling():
            raise KnobError(f"The memory clock stuck at {mhz:g} MHz.", "Run `sudo governor doctor --self-test`.")

    def _release_all(self) -> Restored:
        changed, released, problems = {}, [], []
        for claim in [claim for claim in self._ledger.all if claim.saved]:
            try:
                if claim.release():
                    changed[claim.control.key] = claim.control.describe(claim.original)
                released.append(claim)
            except KnobError as error:
                problems.append(error.problem)
        waiting = [key for key in self._ledger.absent if key.startswith("cpu")]
        problems += [f"The files of {key} are gone." for key in self._ledger.absent if key not in waiting]
        try:
            self._ledger.forget(released)
        except GovernorError as error:
            problems.append(error.problem)
        self._overwritten.clear()
        self._memory.forget_lowering()
        self._ledger.survey()
        self._update_steps()
        if problems:
            raise GovernorError(
                f"The restore is incomplete. {' '.join(problems)}",
                "The originals are still saved: run `sudo governor restore` again, or reboot.",
            )
        return Restored(changed, waiting)

    def _survey(self) -> None:
        if not self._ledger.holding:
            self._ledger.recover()
        self._adopt_changes()

    def _adopt_changes(self) -> None:
        holding = self._ledger.holding
        changed = self._ledger.survey()
        self._memory.look()
        self._update_steps()
        if holding:
            self._overwritten |= changed.intersection(self._ledger.axes)

    def _update_steps(self) -> None:
        self._steps = Steps.of(*(self._usable_mhz(axis) for axis in AXES))

    def _usable_mhz(self, axis: str) -> list[float]:
        leader = self._leader(axis)
        if leader is None or axis not in self._ledger.axes:
            return []
        return self._memory.steps_mhz(leader) if axis == "emc" else list(map(leader.control.mhz, leader.usable()))

    def _leader(self, axis: str) -> Claim | None:
        """The claim that stands for the axis. Other clusters follow it as far as their own caps allow."""
        acting = self._ledger.acting_on(axis) or self._ledger.on(axis)
        return max(acting, key=lambda claim: max(claim.control.allowed(claim.original), default=0), default=None)

    def _assured_mhz(self, axis: str) -> float:
        leader = self._leader(axis)
        if leader is None:
            return UNSET
        if leader.span.is_pin:
            return leader.control.mhz(leader.actual or 0)
        return UNSET if leader.span.cap else leader.control.mhz(leader.span.floor)

    def _read_mhz(self, axis: str) -> float:
        leader = self._leader(axis)
        try:
            return leader.control.mhz(leader.measure()) if leader else UNSET
        except KnobError:
            return UNSET


def _falls(before: Span, after: Span) -> bool:
    return after.cap > 0 and (before.cap == 0 or after.cap < before.cap)
