"""`holds.json`: the persistent holds and the fleet assignment. A stored format: see docs/reference/socket.md."""

from __future__ import annotations

import logging
import os
import time
from pathlib import Path
from typing import List, Literal, Optional

from pydantic import BaseModel, ConfigDict

from governor.base.documents import read_document, require_version, validate
from governor.base.errors import GovernorError
from governor.base.files import write_atomic
from governor.daemon.socket.requests import SetDeadline
from governor.fleet.assignment import Assignment

log = logging.getLogger(__name__)

# Version 2 adds `in_flight` to a request, so version 1 needs no migration.
HOLDS_VERSION = 2


class SavedHold(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    uid: int
    request: SetDeadline
    assigned: bool = False  # made by the fleet assignment, and replaced with it

    @property
    def key(self) -> tuple[int, str]:
        """A user has one persistent hold for each model."""
        return self.uid, self.request.model


class SavedHolds(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    version: Literal[1, 2] = 2
    holds: List[SavedHold] = []
    assignment: Optional[Assignment] = None
    assigned_by_uid: Optional[int] = None


def read_saved_holds(path: Path) -> SavedHolds:
    """A damaged file is set aside, since it should not keep applications from their deadlines."""
    if not os.path.exists(path):
        return SavedHolds()
    remedy = "Make those holds again with `governor set`."
    document = {}
    try:
        document = read_document(path, remedy)
        return validate(SavedHolds, document, path, remedy)
    except GovernorError as error:
        require_version(document, HOLDS_VERSION, path)
        aside = path.with_name(f"{path.name}.damaged-{int(time.time())}")
        try:
            path.rename(aside)
        except OSError:
            raise error from None
        log.error("%s The file is kept as %s.", error, aside)
        return SavedHolds()


def write_saved_holds(path: Path, saved: SavedHolds) -> None:
    write_atomic(path, saved.model_copy(update={"version": HOLDS_VERSION}).model_dump_json(indent=2) + "\n")
