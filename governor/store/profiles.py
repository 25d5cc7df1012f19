"""Profiles on disk: `profiles/BOARD/MODEL.json` in the state directory, then the shipped ones."""

from __future__ import annotations

import os
import re
from pathlib import Path

from governor.base import places
from governor.base.documents import read_document, require_version, validate
from governor.base.errors import InputError
from governor.base.files import write_atomic
from governor.base.names import BOARD_NAMES, NAME_PATTERN, check_name
from governor.base.near_miss import did_you_mean
from governor.board.catalog import steps_for
from governor.board.types import DEFAULT_EMC_FLOOR_MHZ
from governor.model.clocks import UNSET, Steps
from governor.model.corrections import same_rate
from governor.model.profile import PROFILE_VERSION, Profile

_MOST_NAMED = 8


class UnknownModelError(InputError):
    pass


def read_profile(path: Path) -> Profile:
    remedy = "Calibrate the model again, or delete that file."
    document = read_document(path, remedy)
    require_version(document, PROFILE_VERSION, path)
    return validate(Profile, document, path, remedy)


def steps_for_profile(profile: Profile, emc_floor_mhz: float = DEFAULT_EMC_FLOOR_MHZ) -> Steps:
    """The steps to plan on away from the board: its listed rates, unless the measurements show it has others."""
    measured = profile.measured_steps()
    usable = [rate for rate in measured.emc_mhz if rate >= emc_floor_mhz or rate == UNSET]
    measured = Steps.of(usable or measured.emc_mhz[-1:], measured.gpu_mhz, measured.cpu_mhz)
    if profile.setup.board not in BOARD_NAMES:
        return measured
    listed = steps_for(profile.setup.board, emc_floor_mhz)
    if not profile.points:
        return listed
    return Steps.of(*(known if _among(own, known) else own for own, known in zip(measured.axes, listed.axes)))


def _among(rates: tuple[float, ...], known: tuple[float, ...]) -> bool:
    return all(same_rate(known, rate) for rate in rates if rate)


class ProfileStore:
    def __init__(self, state_dir: Path) -> None:
        self._local = state_dir / "profiles"
        self._roots = (self._local, places.shipped_data_dir())

    def path(self, model: str, board: str) -> Path | None:
        """The file that `load` would read. A local profile takes precedence over a shipped one."""
        candidates = (_place(root, model, board) for root in self._roots)
        return next((path for path in candidates if os.path.exists(path)), None)

    def load(self, model: str, board: str) -> Profile:
        path = self.path(model, board)
        if path is None:
            raise self._unknown(model, board)
        profile = read_profile(path)
        # The file's place names it, so a profile can be copied to a new name.
        return profile.model_copy(update={"setup": profile.setup.model_copy(update={"model": model})})

    def save(self, profile: Profile) -> Path:
        path = _place(self._local, profile.setup.model, profile.setup.board)
        write_atomic(path, profile.model_dump_json(exclude_none=True) + "\n")
        return path

    def local_count(self) -> int:
        return sum(1 for _ in self._local.glob("*/*.json"))

    def names(self) -> list[tuple[str, str]]:
        """The model and board of every profile that `load` can be asked for."""
        found = {(path.stem, path.parent.name) for root in self._roots for path in root.glob("*/*.json")}
        return sorted(pair for pair in found if all(re.fullmatch(NAME_PATTERN, name) for name in pair))

    def models(self, board: str) -> list[str]:
        check_name(board, "board")
        return [model for model, its_board in self.names() if its_board == board]

    def boards(self, model: str) -> list[str]:
        """The boards with a local profile of `model`, or failing that a shipped one."""
        found = ([path.parent.name for path in root.glob(f"*/{check_name(model)}.json")] for root in self._roots)
        return sorted(next((boards for boards in found if boards), []))

    def _unknown(self, model: str, board: str) -> UnknownModelError:
        models = self.models(board)
        known = ", ".join(models) if len(models) <= _MOST_NAMED else f"{len(models)}, which `governor show` lists"
        question = did_you_mean(model, models)
        making = f"`governor calibrate --model {model}`, your program under `governor run`, or `governor fit`."
        return UnknownModelError(
            f"There is no profile of {model} for {board} (known models: {known or 'none'}).",
            f"{question}If not, run {making}" if question else f"Run {making}",
        )


def _place(root: Path, model: str, board: str) -> Path:
    return root / check_name(board, "board") / f"{check_name(model)}.json"
