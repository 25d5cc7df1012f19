"""A calibration's progress, warnings and question, on standard error."""

from __future__ import annotations

import contextlib
import functools
import sys
from typing import Iterator

import click

from governor.calibrate.calibration import Advance, Audience
from governor.cli.render import output

_ESTIMATE_PERIOD_S = 3600.0


def audience(model: str, yes: bool = False) -> Audience:
    """`yes` answers the question in advance. So does the lack of a terminal, since a script cannot answer."""
    at_terminal = all(stream and stream.isatty() for stream in (sys.stdin, sys.stderr))
    return Audience(
        say=functools.partial(click.echo, err=True),
        warn=output.warn,
        progress=functools.partial(_progress, model),
        agrees=lambda harm: yes or not at_terminal or _ask(f"{harm} Calibrate anyway?"),
    )


def _ask(question: str) -> bool:
    # The prompt leaves a space on standard output, which may be JSON on its way to a file.
    with contextlib.suppress(click.Abort), contextlib.redirect_stdout(sys.stderr):
        return click.confirm(question, err=True)
    return False


@contextlib.contextmanager
def _progress(model: str, kept: int, expected: int) -> Iterator[Advance]:
    progress = output.progress_bar()
    # Redrawing ten times a second would be a load of its own at the lowest CPU rates.
    progress.live.auto_refresh = False
    progress.speed_estimate_period = _ESTIMATE_PERIOD_S
    with progress:
        task = progress.add_task(f"Calibrating {model}", total=expected, completed=kept)
        yield lambda done, total: progress.update(task, total=total, completed=done, refresh=True)
