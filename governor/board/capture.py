"""A copy of the kernel files that matter, for bug reports and for the simulator to load."""

from __future__ import annotations

from pathlib import Path
from typing import Dict, Literal

from pydantic import BaseModel

from governor.documents import read_document, require_version, validate

CAPTURE_VERSION = 1


class _Capture(BaseModel):
    version: Literal[1]
    files: Dict[str, str]


def read_capture(path: Path) -> dict[str, str]:
    """Each captured file's text by its path on the board."""
    remedy = "Make a new one with `sudo governor doctor --capture FILE`."
    document = read_document(path, remedy)
    require_version(document, CAPTURE_VERSION, path)
    return validate(_Capture, document, path, remedy).files
