"""Checking that a table's latencies are latencies in their stated unit, against whatever else the table holds."""

from __future__ import annotations

import contextlib
import math
import re
from statistics import median
from typing import Iterator, Sequence

import numpy as np

from governor.base.errors import InputError
from governor.fitting.forms import Array
from governor.importers.columns import Column, Layout, mapping_hint
from governor.importers.fields import DURATION, END, LATENCY, START, squashed, words
from governor.importers.lines import quoted
from governor.importers.mixture import Sample
from governor.importers.numerals import CellError
from governor.model.profile import Point

# Starting one kernel and waiting for it takes about this long.
_SHORTEST_MS = 0.05
# Tokens, audio samples and bytes come by the thousand in one inference, so their rates say nothing of its time.
_FRAME_RATE = re.compile(r".*(fps|(frame|image|img)s?(per)?(s|sec|second))")
_RATE = re.compile(rf"{_FRAME_RATE.pattern}|.*(qps|throughput|(infer|inference|iter|iteration|run)s?per(s|sec|second))")
_COUNT = re.compile(r"(n|num|total)?(iterations|iters|frames|images|runs|inferences|loops|repeats)(count)?")
_BATCH = re.compile("batch(size)?|bs")
_STEADY, _VARIED = 1.05, 1.2
_SHORTEST_RUN_MS = 1000.0
_LARGEST_BATCH = 16
_STAMP_RESOLUTION_MS = 1000.0
_UNIT_FACTOR = 1000
_NEAR = 1.5
_ROWS_COMPARED = 200


def latency_faults(layout: Layout, points: Sequence[Point], samples: Sequence[Sample]) -> Iterator[str]:
    latency = layout.require(LATENCY)
    samples = samples[:: 1 + len(samples) // _ROWS_COMPARED]
    fastest_ms = min(point.mean_ms for point in points)
    evidence = [*_against_rates(layout, samples), *_against_times(layout, samples)]
    if fastest_ms < _SHORTEST_MS:
        evidence.append((f"no inference takes only {fastest_ms:.2g} ms", _UNIT_FACTOR))
    for reason, factor in evidence[:1]:
        unit = latency.unit or "its unit"
        yield f"{quoted(latency.header)} is probably not in {unit}: {reason}.{_hint(latency, factor)}"
    if not evidence and fastest_ms >= _SHORTEST_RUN_MS and (sign := _sign_of_whole_runs(layout, samples)):
        yield (
            f"{quoted(latency.header)} is probably the time of a whole run, since {sign}. Give each inference's own "
            f"time, or add {mapping_hint('--column', LATENCY, latency.header)} if this is it."
        )
    if not evidence:
        yield from _against_frames(layout, points, samples)


def _against_frames(layout: Layout, points: Sequence[Point], samples: Sequence[Sample]) -> Iterator[str]:
    """What the frame rate says of the gaps between inferences, and of the frames in one."""
    latencies_ms = np.array([each.latency_ms for each in samples])
    # A size recurs, and a batch's number does not.
    sizes = (each for _, each in _numbers(layout, _BATCH, samples) if 2 * len(set(each)) <= len(each))
    batched = LATENCY.name not in layout.named and any(each.min() > 1 for each in sizes)
    for header, rates in _numbers(layout, _RATE, samples):
        busy = rates * latencies_ms / 1000
        paced = rates.max() < _STEADY * rates.min() and _VARIED * busy.min() < busy.max() <= 1
        if paced and all(point.power_w and point.busy_fraction == 1 for point in points):
            yield (
                f"{quoted(header)} stays at {median(rates):.3g} whatever the latency, so the power probably includes "
                f"the gaps between frames. Add --period {1000 / median(rates):.4g}ms."
            )
        elif batched and _FRAME_RATE.fullmatch(squashed(header)) and np.allclose(busy, 1, _STEADY - 1):
            latency = layout.require(LATENCY).header
            yield (
                f"{quoted(latency)} is probably one frame's share of a batch, since it is the inverse of "
                f"{quoted(header)}. Give the whole batch's time, or add {mapping_hint('--column', LATENCY, latency)} "
                "if this is it."
            )


def _numbers(layout: Layout, name: re.Pattern[str], samples: Sequence[Sample]) -> Iterator[tuple[str, Array]]:
    """The unused columns of that name that hold only numbers."""
    for index, header in layout.unused().items():
        if name.fullmatch(squashed(header)):
            with contextlib.suppress(CellError):
                yield header, np.array([layout.number(each.cells[index]) for each in samples])


def _sign_of_whole_runs(layout: Layout, samples: Sequence[Sample]) -> str | None:
    """For a header like `duration` or `total_inference_time`, which leaves that open."""
    name = layout.require(LATENCY).header
    match = LATENCY.match(name)
    if LATENCY.name in layout.named or (match and match.specific and "total" not in words(name)):
        return None
    for index, header in layout.unused().items():
        is_count, is_rate = _COUNT.fullmatch(squashed(header)), _RATE.fullmatch(squashed(header))
        with contextlib.suppress(CellError):
            if is_count and min(layout.number(each.cells[index]) for each in samples) > 1:
                return f"{quoted(header)} counts several inferences on every row"
            frames = (layout.number(each.cells[index]) * each.latency_ms / 1000 for each in samples)
            if is_rate and (least := min(frames)) > _LARGEST_BATCH:
                return f"{quoted(header)} puts at least {least:,.0f} frames in it"
    return None


def _hint(latency: Column, factor: float) -> str:
    wanted = DURATION.scales[latency.unit or DURATION.unit] * factor
    units = [unit for unit, scale in DURATION.scales.items() if math.isclose(scale, wanted)]
    return "".join(f" Add {mapping_hint('--column', LATENCY, f'{latency.header}:{unit}')}." for unit in units)


def _against_rates(layout: Layout, samples: Sequence[Sample]) -> Iterator[tuple[str, float]]:
    """A rate may count batches or pauses, so only one that is out by just a unit's factor on every row is evidence."""
    for index, header in layout.unused().items():
        if not _RATE.fullmatch(squashed(header)):
            continue
        with contextlib.suppress(CellError, ArithmeticError, ValueError):
            factors = [1000 / layout.number(each.cells[index]) / each.latency_ms for each in samples]
            factor = float(_UNIT_FACTOR) ** round(math.log(median(factors), _UNIT_FACTOR))
            if factor != 1 and all(1 / _NEAR < each / factor < _NEAR for each in factors):
                yield f"{quoted(header)} gives {factors[0] * samples[0].latency_ms:.4g} ms on the first row", factor


def _against_times(layout: Layout, samples: Sequence[Sample]) -> Iterator[tuple[str, float]]:
    start, end = layout.look_for(START), layout.look_for(END)
    if not start or not end:
        return
    # Times that cannot be read are no evidence, and are refused only where they are needed.
    with contextlib.suppress(InputError):
        rows = [(each, start.read(each.cells[start.index], 0), end.read(each.cells[end.index], 0)) for each in samples]
        spans = [(each.latency_ms, 1000 * (last - first)) for each, first, last in rows if first and last]
        over = [(ms, span_ms) for ms, span_ms in spans if ms > _NEAR * (span_ms + _STAMP_RESOLUTION_MS) > 0]
        if 2 * len(over) > len(spans):
            latency_ms, span_ms = over[0]
            yield f"{latency_ms:,.0f} ms does not fit in a row that lasts {span_ms / 1000:.3g} s", 1 / _UNIT_FACTOR
