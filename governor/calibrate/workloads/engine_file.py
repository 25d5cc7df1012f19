"""A TensorRT engine as people have it: the bare plan, or Ultralytics' metadata and then the plan."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Any

from governor.base.errors import InputError
from governor.calibrate.workloads.loaders import ultralytics_metadata

_LENGTH_BYTES = 4
# A bare plan starts with "ptrt" or "ftrt", which as a length is about 2 GB.
_LONGEST_METADATA = 2**24


def unwrap(engine: Path, folder: Path) -> tuple[Path, dict[str, Any]]:
    """The plan and the metadata. If there is any, the plan is a copy in `folder`, as trtexec reads only bare ones."""
    try:
        with engine.open("rb") as file:
            length = int.from_bytes(file.read(_LENGTH_BYTES), "little")
            metadata = ultralytics_metadata.parse(file.read(length)) if length < _LONGEST_METADATA else {}
            if not metadata:
                return engine, {}
            with (folder / engine.name).open("wb") as plan:
                shutil.copyfileobj(file, plan)
    except OSError as error:
        remedy = f"Check its permissions, and that {folder.parent} has room for a copy."
        raise InputError(f"Cannot load {engine}: {error.strerror}.", remedy) from error
    return folder / engine.name, metadata
