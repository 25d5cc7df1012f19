"""How commands print."""

from __future__ import annotations

import contextlib
import json
import sys
from time import monotonic
from typing import TYPE_CHECKING, Callable, Iterable, Iterator, Sequence

import click

if TYPE_CHECKING:
    from rich.progress import Progress

_COLUMN_GAP = "  "
_ESTIMATE_PERIOD_S = 3600.0
_PROGRESS_LINE_EVERY_S = 15.0


def print_json(result: object) -> None:
    click.echo(json.dumps(result, indent=2, allow_nan=False))


def warn(message: str) -> None:
    click.echo(f"Warning: {message}", err=True)


def number(value: float | None, unit: str = "") -> str:
    """About four significant digits with no exponent; a dash for a missing value."""
    if value is None:
        return "-"
    decimals = 0 if abs(value) >= 10_000 else 1 if abs(value) >= 100 else 2 if abs(value) >= 1 else 3
    return f"{value:.{decimals}f} {unit}".rstrip()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def print_fields(fields: Iterable[tuple[str, str]]) -> None:
    rows = list(fields)
    width = max(len(label) for label, _ in rows)
    for label, value in rows:
        click.echo(f"{label:<{width}}{_COLUMN_GAP}{value}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """The first `text_columns` align left and the rest right. No cell is cut or wrapped, so pipes see all of it."""
    lines = [header, *rows]
    widths = [max(len(cell) for cell in column) for column in zip(*lines)]
    for line in lines:
        cells = (
            cell.ljust(width) if index < text_columns else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(line, widths))
        )
        click.secho(_COLUMN_GAP.join(cells).rstrip(), bold=line is header or None)


def progress_bar() -> Progress:
    """A bar on standard error, with the time remaining."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    return Progress(*columns, console=Console(stderr=True))


@contextlib.contextmanager
def progress(description: str, done: int, total: int) -> Iterator[Callable[[int, int], None]]:
    """Gives what to call with a new `done` and `total`. Off a terminal, a line now and then stands for the bar."""
    if not sys.stderr.isatty():
        yield _progress_lines(description)
        return
    bar = progress_bar()
    # Redrawing ten times a second would be a load of its own at the lowest CPU rates.
    bar.live.auto_refresh = False
    bar.speed_estimate_period = _ESTIMATE_PERIOD_S
    with bar:
        task = bar.add_task(description, total=total, completed=done)
        yield lambda done, total: bar.update(task, total=total, completed=done, refresh=True)


def _progress_lines(description: str) -> Callable[[int, int], None]:
    said_s = monotonic()

    def advance(done: int, total: int) -> None:
        nonlocal said_s
        if monotonic() >= said_s + _PROGRESS_LINE_EVERY_S:
            said_s = monotonic()
            click.echo(f"{description}: {done} of {total}", err=True)

    return advance
