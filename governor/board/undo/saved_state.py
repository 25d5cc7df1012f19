"""The original settings on disk, so that any process can undo a dead one's pins. See docs/reference/safety.md."""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
from pathlib import Path
from typing import Dict, Literal, Optional

from pydantic import BaseModel, ConfigDict, NonNegativeInt

from governor.base.documents import read_document, require_version, validate
from governor.base.errors import GovernorError, InputError
from governor.base.files import write_atomic
from governor.board.detect import read_boot_id
from governor.board.kernel_files import KernelFiles, RealFiles
from governor.board.types import BoardInfo

STATE_VERSION = 1
_DIRECTORY = "clocks"
WAY_OUT = "Reboot, or run `sudo governor restore --reset` to set stock limits in place of the originals."

_log = logging.getLogger(__name__)


class DamagedStateError(GovernorError):
    pass


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)


class Original(_Record):
    settings: Dict[str, NonNegativeInt]
    power_mode: Optional[int]


class Owner(_Record):
    """Which board, in which boot, the settings were read from."""

    board: str
    simulated: bool
    root: Optional[str]  # None for a fake inside the process that saved them
    boot_id: str


class _State(_Record):
    version: Literal[1]
    owner: Owner
    originals: Dict[str, Original]


class SavedState:
    """Named after its owner, so that no other board or boot reads or replaces it, even when it is damaged."""

    def __init__(self, state_dir: Path, info: BoardInfo, files: KernelFiles) -> None:
        root = str(files.root) if isinstance(files, RealFiles) else None
        self._owner = Owner(board=info.name, simulated=info.simulated, root=root, boot_id=info.boot_id)
        self._place = _digest(f"{info.name} {info.simulated} {root}")
        self.path = state_dir / _DIRECTORY / f"{self._place}-{_digest(info.boot_id)}.json"
        self._copies = (self.path, self.path.with_suffix(".copy"))

    def load(self) -> dict[str, Original]:
        problems = []
        for path in filter(os.path.lexists, self._copies):
            try:
                state = _read(path)
            except InputError as error:
                problems.append(error.problem)
                continue
            if state.owner != self._owner:
                problems.append(f"{path} was saved for another board or boot.")
                continue
            if problems:
                _log.warning("%s Using its copy.", problems[0])
            return state.originals
        if problems:
            raise DamagedStateError(f"The saved clock settings cannot be used. {problems[0]}", WAY_OUT)
        return {}

    def save(self, originals: dict[str, Original]) -> None:
        if not originals:
            self._delete()
            return
        if not self._owner.boot_id:
            raise GovernorError("The boot's id cannot be read.", "Mount /proc, under --sysfs-root if you use that.")
        text = _State(version=1, owner=self._owner, originals=originals).model_dump_json(indent=2) + "\n"
        for path in self._copies:
            write_atomic(path, text)

    def set_aside(self) -> None:
        """Keep damaged files for a bug report, where `load` does not look."""
        for path in filter(os.path.lexists, self._copies):
            try:
                path.replace(f"{path}.damaged")
            except OSError as error:
                raise GovernorError(f"Cannot rename {path}: {error.strerror}.", "Delete it.") from error

    def _delete(self) -> None:
        # The copy goes first, so that a crash in between leaves the newer one.
        for path in filter(os.path.lexists, reversed(self._copies)):
            try:
                path.unlink()
            except OSError as error:
                raise GovernorError(f"Cannot delete {path}: {error.strerror}.", "Delete it.") from error
        for path in self.path.parent.glob(f"{self._place}-*"):
            if not path.name.startswith(self.path.stem):  # an earlier boot's
                with contextlib.suppress(OSError):
                    path.unlink()


def pinned_elsewhere(state_dir: Path, files: RealFiles) -> list[Owner]:
    """The boards under other sysfs roots that have originals here and have not rebooted since."""
    owners = []
    for path in sorted((state_dir / _DIRECTORY).glob("*.json")):
        with contextlib.suppress(GovernorError):
            owner = _read(path).owner
            other = RealFiles(Path(owner.root)) if owner.root else files
            if other.root != files.root and read_boot_id(other) == owner.boot_id:
                owners.append(owner)
    return owners


def _read(path: Path) -> _State:
    document = read_document(path, WAY_OUT)
    require_version(document, STATE_VERSION, path)
    return validate(_State, document, path, WAY_OUT)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]
