"""Every profile, as `governor show` lists them when no model is named."""

from __future__ import annotations

from typing import Any

import click

from governor.base.errors import GovernorError
from governor.base.names import printable
from governor.cli.render.output import print_json, print_table, warn
from governor.store.profiles import ProfileStore


def print_profiles(store: ProfileStore, board: str | None, as_json: bool) -> None:
    entries = [_entry(store, model, its_board) for model, its_board in store.names() if board in (None, its_board)]
    if as_json:
        print_json({"profiles": entries})
    elif entries:
        print_table(("Model", "Board", "Profile", "Created", "Stock", "Steps"), map(_row, entries), text_columns=5)
        for error in filter(None, (entry["error"] for entry in entries)):
            warn(error)
    else:
        click.echo(f"There is no profile for {board}. `governor run`, `calibrate` and `fit` each make one.")


def _entry(store: ProfileStore, model: str, board: str) -> dict[str, Any]:
    place = {"model": model, "board": board, "path": str(store.path(model, board))}
    try:
        profile = store.load(model, board)
    except GovernorError as error:  # one broken file must not hide the rest
        return {**place, **dict.fromkeys(("origin", "simulated", "created", "points", "stock")), "error": str(error)}
    setup = profile.setup.model_dump(include={"origin", "simulated", "created"})
    stock = [run.model_dump() for run in profile.stock]
    return {**place, **setup, "points": len(profile.points), "stock": stock, "error": None}


def _row(entry: dict[str, Any]) -> tuple[str, ...]:
    origin = "UNREADABLE" if entry["error"] else entry["origin"] + (", SIMULATED" if entry["simulated"] else "")
    day = printable((entry["created"] or "-").partition("T")[0])
    stock = "measured" if entry["stock"] else "-"
    return entry["model"], entry["board"], origin, day, stock, str(entry["points"] or "-")
