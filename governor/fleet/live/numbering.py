"""`fleet-number.json`: the latest plan's number, so that it goes on rising when the broker has forgotten it too."""

from __future__ import annotations

import logging
import os
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from governor.base.documents import read_document, require_version, validate
from governor.base.errors import GovernorError
from governor.base.files import write_atomic
from governor.fleet.live.messages import LAST_NUMBER, Number

log = logging.getLogger(__name__)

NUMBER_VERSION = 1
_REMEDY = "Delete that file; the devices follow lower numbers once their plans have expired."


class _Saved(BaseModel):
    version: Literal[1] = 1
    number: Number


class Numbering:
    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / "fleet-number.json"
        self._failing = False
        self.number = 0
        if os.path.exists(self._path):
            document = read_document(self._path, _REMEDY)
            require_version(document, NUMBER_VERSION, self._path)
            self.number = validate(_Saved, document, self._path, _REMEDY).number
        self._save()

    def catch_up(self, seen: int) -> None:
        """With a number on the broker, unless it is one that no coordinator can have counted to."""
        if self.number < seen < LAST_NUMBER // 2:
            self.number = seen

    def advance(self) -> None:
        self.number += 1
        try:
            self._save()
            self._failing = False
        except GovernorError as error:  # a full disk is no reason to leave the fleet without a plan
            if not self._failing:
                log.warning("%s", error)
            self._failing = True

    def _save(self) -> None:
        write_atomic(self._path, _Saved(number=self.number).model_dump_json() + "\n")
