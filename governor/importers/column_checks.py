"""Checking, by its values, that a column whose name could mean several things is what it was taken for."""

from __future__ import annotations

import contextlib
import re
import shlex
from collections import Counter
from statistics import median
from typing import Iterator, Sequence

from governor.importers.columns import Column, Layout, mapping_hint
from governor.importers.fields import CLOCKS, POWER, RATE_WORDS, squashed
from governor.importers.lines import quoted
from governor.importers.mixture import Sample
from governor.importers.numerals import CellError
from governor.importers.running_mean import FEWEST_LEVELS, creeps

_SAYS_RATE = re.compile(f"hz|hertz|rate|speed|{RATE_WORDS}")
_FEWEST_RATES = 4
# A board's steps lie further apart than this, or else are listed.
_CLOSEST_STEPS = 1.02
_EXPERIMENT = re.compile("(model|net|network|engine)(name)?|precision|dtype|batch(size)?|bs|imgsz|resolution")


def clock_faults(layout: Layout, samples: Sequence[Sample], listed_mhz: Sequence[Sequence[float]]) -> Iterator[str]:
    """A bare `cpu` or `mem` is as often a load or an amount as a clock."""
    for axis, (clock, listed) in enumerate(zip(CLOCKS, listed_mhz)):
        column = layout.columns.get(clock.name)
        rates = sorted({sample.clocks[axis] for sample in samples})
        if not column or clock.name in layout.named or _SAYS_RATE.search(squashed(column.header)):
            continue
        if len(rates) < _FEWEST_RATES or 2 * len(set(rates) & set(listed)) > len(rates):
            continue
        crowded = median(high / low for low, high in zip(rates, rates[1:])) < _CLOSEST_STEPS
        if crowded or (listed and rates[-1] < listed[0]):
            yield (
                f"{quoted(column.header)} is probably no clock: its {len(rates)} values from {rates[0]:g} to "
                f"{rates[-1]:g} are not this board's steps. To ignore it, add {mapping_hint('--column', clock, '')}."
            )


def power_faults(layout: Layout, first_rows: Sequence[Sample]) -> Iterator[str]:
    column = layout.columns.get(POWER.name)
    levels = len({sample.clocks for sample in first_rows})
    if column and levels >= FEWEST_LEVELS and creeps(_numbers(layout, column, first_rows), levels):
        yield (
            f"{quoted(column.header)} creeps and never jumps when the clocks change, so it is probably a running mean. "
            "Name the column of present readings with --column power=HEADER:UNIT."
        )


def experiments_apart(layout: Layout, samples: Sequence[Sample]) -> Iterator[str]:
    """Experiments that share no clocks cannot be compared, so only their column's name can give them away."""
    for index, header in layout.unused().items():
        if not _EXPERIMENT.fullmatch(squashed(header)):
            continue
        pairs = {(sample.clocks, sample.cells[index].strip().casefold()) for sample in samples}
        # A value at one step alone is as likely a slip of the pen.
        values = sorted(value for value, steps in Counter(value for _, value in pairs).items() if value and steps > 1)
        if len(values) > 1 and len(pairs) == len({clocks for clocks, _ in pairs}):
            pair = f"{header}={values[0]}"
            yield (
                f"{quoted(header)} changes along with the clocks, so its effect would be taken for theirs. "
                f"Choose one, like --where {shlex.quote(pair) if pair.isprintable() else 'HEADER=VALUE'}."
            )


def _numbers(layout: Layout, column: Column, samples: Sequence[Sample]) -> list[float]:
    numbers = []
    for sample in samples:
        with contextlib.suppress(CellError):
            numbers.append(layout.number(sample.cells[column.index]))
    return numbers
