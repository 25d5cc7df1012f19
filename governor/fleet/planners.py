"""Finding each device's profile, and sharing one planner among the devices that have the same."""

from __future__ import annotations

from pathlib import Path

from governor.base.errors import InputError
from governor.base.names import BOARD_NAMES
from governor.fleet.local import LocalPlanner
from governor.fleet.methods import Scaled
from governor.fleet.scenario import Device
from governor.model.profile import Profile
from governor.store.profiles import ProfileStore, read_profile, steps_for_profile


class Planners:
    def __init__(self, state_dir: Path, continuous: bool) -> None:
        self.continuous = continuous
        self._store = ProfileStore(state_dir)
        self._planners: dict[tuple[object, ...], LocalPlanner] = {}

    def get(self, device: Device, scaled: Scaled) -> LocalPlanner:
        key = device.profile, device.board, device.model, scaled
        if key not in self._planners:
            profile = _from_file(device, Path(device.profile)) if device.profile else self._from_store(device)
            self._planners[key] = LocalPlanner(profile, steps_for_profile(profile), scaled, self.continuous)
        return self._planners[key]

    def _from_store(self, device: Device) -> Profile:
        assert device.board
        assert device.model
        if device.board not in BOARD_NAMES and not self._store.models(device.board):
            raise _error(device, "board", f"{device.board} is not a board.", f"Use one of {', '.join(BOARD_NAMES)}.")
        try:
            return self._store.load(device.model, device.board)
        except InputError as error:
            remedy = f"{error.remedy} Or copy the device's own profile here, and name that file in `profile`."
            raise _error(device, "model", error.problem, remedy) from error


def _from_file(device: Device, path: Path) -> Profile:
    try:
        profile = read_profile(path)
    except InputError as error:
        remedy = "Copy it from the device again; a relative path starts at the scenario's folder."
        raise _error(device, "profile", error.problem, remedy) from error
    setup = profile.setup
    # As on the device, a profile that was copied to a new name answers to that name.
    for field, allowed in (("board", (setup.board,)), ("model", (setup.model, path.stem))):
        given = getattr(device, field)
        if given and given not in allowed:
            problem = f"it is {given}, but {path} is a profile of {setup.model} on {setup.board}."
            raise _error(device, field, problem, "Name the right file, or leave this key out.")
    return profile.model_copy(update={"setup": setup.model_copy(update={"model": device.model or setup.model})})


def _error(device: Device, field: str, problem: str, remedy: str) -> InputError:
    return InputError(f"Device {device.name!r}: {field}: {problem}", remedy)
