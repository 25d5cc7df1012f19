"""TOML and JSON files, validated, with errors that name the file and the field."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from governor.base.errors import InputError
from governor.base.files import read_text
from governor.base.problems import describe_problems

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_DOCUMENT_BYTES = 32 * 2**20

Schema = TypeVar("Schema", bound=BaseModel)


def read_document(path: Path, remedy: str) -> dict[str, Any]:
    """Parse `path` as JSON if it is named or starts like JSON, and otherwise as TOML."""
    text = read_text(path, MAX_DOCUMENT_BYTES)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}.", remedy) from error
    if not isinstance(document, dict):
        raise InputError(f"{path} does not hold a JSON object.", remedy)
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON would silently keep the last of two equal keys."""
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise ValueError(f"the key {key[:80]!a} is given twice")
        members[key] = value
    return members


def validate(schema: type[Schema], document: object, source: object, remedy: str) -> Schema:
    """`document` as an instance of `schema`; `source` names it in the error."""
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{source}: {describe_problems(error)}.", remedy) from error


def require_version(document: dict[str, Any], newest: int, source: object) -> None:
    """Refuse a stored format from a later release, before its fields can be misread."""
    version = document.get("version")
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{source} has format version {version}, and this release reads up to {newest}.", "Upgrade governor."
        )
