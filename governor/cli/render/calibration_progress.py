"""A calibration's progress and warnings, on standard error."""

from __future__ import annotations

import contextlib
import functools
from typing import Iterator

import click

from governor.calibrate.procedure import Advance, Audience
from governor.cli.render import output

_ESTIMATE_PERIOD_S = 3600.0


def audience(model: str) -> Audience:
    return Audience(functools.partial(click.echo, err=True), output.warn, functools.partial(_progress, model))


@contextlib.contextmanager
def _progress(model: str, kept: int, expected: int) -> Iterator[Advance]:
    progress = output.progress_bar()
    # Redrawing ten times a second would be a load of its own at the lowest CPU rates.
    progress.live.auto_refresh = False
    progress.speed_estimate_period = _ESTIMATE_PERIOD_S
    with progress:
        task = progress.add_task(f"Calibrating {model}", total=expected, completed=kept)
        yield lambda done, total: progress.update(task, total=total, completed=done, refresh=True)
