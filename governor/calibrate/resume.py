"""The points of an unfinished sweep, one JSON line each. A stored format: see docs/reference/calibration.md."""

from __future__ import annotations

import contextlib
import json
import os
from pathlib import Path
from typing import Any, Literal

from governor.base import places
from governor.base.documents import MAX_DOCUMENT_BYTES, require_version, validate
from governor.base.errors import GovernorError, InputError
from governor.base.files import read_text, write_atomic
from governor.calibrate.measure import Measurement
from governor.model.profile import Setup
from governor.model.record import Record

_VERSION = 2
_REMEDY = "Leave out --resume to start afresh."


class _Header(Record):
    version: Literal[1, 2]  # the points of version 1 have no lag
    setup: Setup


def _path(state_dir: Path, board: str, model: str) -> Path:
    """In the state directory if this user can write there; the service's belongs to root."""
    folder = state_dir / "sweeps" / board
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not os.access(nearest, os.W_OK):
        folder = places.user_state_dir() / "sweeps" / board
    return folder / f"{model}.jsonl"


class Journal:
    def __init__(self, state_dir: Path, setup: Setup) -> None:
        self.path = _path(state_dir, setup.board, setup.model)
        self._setup = setup
        self._lines = [_Header(version=2, setup=setup).model_dump_json()]
        self._written = False

    @property
    def points(self) -> int:
        return len(self._lines) - 1

    def resume(self) -> list[Measurement]:
        """The points kept so far. Refuses those of another setup, which would not describe the same thing."""
        # Whatever follows the last line end was cut off by a crash.
        documents = list(map(self._parse, read_text(self.path, MAX_DOCUMENT_BYTES).split("\n")[:-1])) or [{}]
        require_version(documents[0], _VERSION, self.path)
        before = validate(_Header, documents[0], self.path, _REMEDY).setup
        for (name, then), (_, now) in zip(before, self._setup):
            if then != now:
                problem = f"The points in {self.path} were taken with {name.replace('_', ' ')} {then!r}, not {now!r}."
                raise InputError(problem, _REMEDY)
        kept = [validate(Measurement, document, self.path, _REMEDY) for document in documents[1:]]
        self._lines += (measurement.model_dump_json() for measurement in kept)
        return kept

    def add(self, measurement: Measurement) -> None:
        """An earlier sweep's file is replaced only now, when there is something to replace it with."""
        line = measurement.model_dump_json()
        if self._written:
            self._append(line)
        else:
            write_atomic(self.path, "\n".join([*self._lines, line, ""]))
        self._written = True
        self._lines.append(line)

    def delete(self) -> None:
        with contextlib.suppress(OSError):
            self.path.unlink()

    def _append(self, line: str) -> None:
        try:
            with self.path.open("a", encoding="utf-8") as file:
                file.write(line + "\n")
        except OSError as error:
            raise GovernorError(f"Cannot write {self.path}: {error.strerror}.", "Free some space.") from error

    def _parse(self, line: str) -> dict[str, Any]:
        with contextlib.suppress(ValueError, RecursionError):
            if isinstance(document := json.loads(line), dict):
                return document
        raise InputError(f"{self.path} is damaged: {line[:40]!a} is not a JSON object.", _REMEDY)
