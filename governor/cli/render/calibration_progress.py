"""A calibration's progress, warnings and question, on standard error."""

from __future__ import annotations

import contextlib
import functools
import sys

import click

from governor.calibrate.calibration import Audience
from governor.cli.render import output


def audience(model: str, yes: bool = False) -> Audience:
    """`yes` answers the question in advance. So does the lack of a terminal, since a script cannot answer."""
    at_terminal = all(stream and stream.isatty() for stream in (sys.stdin, sys.stderr))
    return Audience(
        say=functools.partial(click.echo, err=True),
        warn=output.warn,
        progress=functools.partial(output.progress, f"Calibrating {model}"),
        agrees=lambda harm: yes or not at_terminal or _ask(f"{harm} Calibrate anyway?"),
    )


def _ask(question: str) -> bool:
    # The prompt leaves a space on standard output, which may be JSON on its way to a file.
    with contextlib.suppress(click.Abort), contextlib.redirect_stdout(sys.stderr):
        return click.confirm(question, err=True)
    return False
