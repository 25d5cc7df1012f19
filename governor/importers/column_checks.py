"""Checking, by its values, that a column whose name could mean several things is what it was taken for."""

from __future__ import annotations

import re
from statistics import median
from typing import Iterator, Sequence

from governor.importers.columns import Layout, mapping_hint
from governor.importers.fields import CLOCKS, LATENCY, POWER, RATE_WORDS, squashed
from governor.importers.lines import quoted
from governor.importers.mixture import Sample
from governor.importers.running_mean import FEWEST_LEVELS, creeps, steps_shrink
from governor.model.profile import Point

_SAYS_RATE = re.compile(f"hz|hertz|rate|speed|{RATE_WORDS}")
_FEWEST_RATES = 4
# A board's steps lie further apart than this, or else are listed.
_CLOSEST_STEPS = 1.02


def clock_faults(layout: Layout, samples: Sequence[Sample], listed_mhz: Sequence[Sequence[float]]) -> Iterator[str]:
    """A bare `cpu` or `mem` is as often a load or an amount as a clock, and headers may be in the wrong order."""
    for axis, (clock, listed) in enumerate(zip(CLOCKS, listed_mhz)):
        column = layout.columns.get(clock.name)
        rates = sorted({sample.clocks[axis] for sample in samples})
        if not column or clock.name in layout.named:
            continue
        owners = [other.name for other, steps in zip(CLOCKS, listed_mhz) if set(rates) <= set(steps)]
        if owners and listed and len(rates) > 1 and rates[-1] > _CLOSEST_STEPS * listed[-1]:
            yield (
                f"{quoted(column.header)} holds this board's {owners[0].upper()} rates, up to {rates[-1]:g} MHz, so "
                "the headers are probably in the wrong order. Correct them, or name the columns with --column."
            )
        if _SAYS_RATE.search(squashed(column.header)):
            continue
        if len(rates) < _FEWEST_RATES or 2 * len(set(rates) & set(listed)) > len(rates):
            continue
        crowded = median(high / low for low, high in zip(rates, rates[1:])) < _CLOSEST_STEPS
        if crowded or (listed and rates[-1] < listed[0]):
            yield (
                f"{quoted(column.header)} is probably no clock: its {len(rates)} values from {rates[0]:g} to "
                f"{rates[-1]:g} are not this board's steps. To ignore it, add {mapping_hint('--column', clock, '')}."
            )


def running_means(layout: Layout, points: Sequence[Point], first_rows: Sequence[Sample]) -> Iterator[str]:
    levels = len({sample.clocks for sample in first_rows})
    creeping = "creeps and never jumps when the clocks change, so it is probably a running mean."
    latency = quoted(layout.require(LATENCY).header)
    own = "Give each inference's own time."
    if 2 * sum(steps_shrink(point.latencies_ms) for point in points) > len(points):
        yield f"{latency} changes less with every row, so it is probably a running mean. {own}"
    elif levels >= FEWEST_LEVELS and creeps([sample.latency_ms for sample in first_rows], levels):
        yield f"{latency} {creeping} {own}"
    if levels >= FEWEST_LEVELS and creeps([sample.power_w for sample in first_rows if sample.power_w], levels):
        power = quoted(layout.require(POWER).header)
        yield f"{power} {creeping} Name the column of present readings with --column power=HEADER:UNIT."
