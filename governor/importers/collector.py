"""Grouping a sweep's rows into points."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Iterator

from governor.importers.column_checks import clock_faults, running_means
from governor.importers.columns import Column, Layout
from governor.importers.experiments import failed_runs, named_experiments
from governor.importers.fields import BUSY, CLOCKS, END, IDLE_POWER, LATENCY, POWER, START
from governor.importers.latency_checks import latency_faults
from governor.importers.lines import describe_lines, line_error, quoted
from governor.importers.measurements import Measurements
from governor.importers.mixture import Sample, find_mixture, find_shift, find_spread
from governor.model.clocks import UNSET, Clocks, Steps
from governor.model.profile import MAX_POINTS, Point

_RATE_DECIMALS = 3
_ROUNDING_MHZ = 1.0
# The rows that are checked for mixed experiments: the first ones, then a prime stride, which no cycle hides from.
_SAMPLE_FIRST_ROWS = 2000
_SAMPLE_STRIDE = 499
_LONGEST_PAUSE_S = 1.0


@dataclass(frozen=True)
class ImportedSweep:
    points: list[Point]  # ordered by clocks
    rows: int
    columns: list[Column]
    windows_s: dict[Clocks, list[tuple[float, float]]]  # when each point ran; empty if the table has no times
    warnings: list[str]
    faults: list[str]  # reasons not to store its profile


class Collector:
    """Groups rows by their clocks."""

    def __init__(self, layout: Layout, period_ms: float | None, board_steps: Steps | None) -> None:
        self._layout = layout
        self._path = layout.table.path
        self._period_ms = period_ms
        self._listed_mhz = board_steps.axes if board_steps else ((), (), ())
        self._latency = layout.require(LATENCY)
        self._clocks = [layout.columns.get(clock.name) for clock in CLOCKS]
        self._clock_indices = [column.index for column in self._clocks if column]
        self._averaged = [column for column in layout.columns.values() if column.field in (POWER, IDLE_POWER, BUSY)]
        self._power = layout.columns.get(POWER.name)
        self._start, self._end = layout.columns.get(START.name), layout.columns.get(END.name)
        self._by_clocks: dict[Clocks, Measurements] = {}
        self._by_cells: dict[tuple[str, ...], Measurements] = {}  # saves parsing the same clocks on every row
        self._previous: Measurements | None = None
        self._visited: Measurements | None = None
        self._rows = 0
        self._samples: list[Sample] = []
        self._lines_without_latency: list[int] = []

    def add(self, line: int, cells: list[str]) -> None:
        key = tuple([cells[index] for index in self._clock_indices])
        latency_ms = self._latency.read_measured(cells[self._latency.index], line)
        if latency_ms is None:
            self._lines_without_latency.append(line)
            return
        group = self._by_cells.get(key) or self._by_cells.setdefault(key, self._group(line, cells))
        if group is not self._visited:
            self._visited = group
            group.visits.append(len(group.latencies_ms))
        group.latencies_ms.append(latency_ms)
        for column in self._averaged:
            value = column.read_measured(cells[column.index], line)
            if value is not None:
                group.averaged[column.field.name].append(value)
        if self._start or self._end:
            self._add_window(group, line, cells, latency_ms / 1000)
        self._rows += 1
        if self._rows <= _SAMPLE_FIRST_ROWS or self._rows % _SAMPLE_STRIDE == 0:
            power_w = self._power.read(cells[self._power.index], line) if self._power else None
            self._samples.append(Sample(group.clocks, latency_ms, cells, len(group.latencies_ms) - 1, power_w))

    def finish(self) -> ImportedSweep:
        if not self._rows:
            raise self._layout.table.header_error("no row below this header has a latency.", "Add the measurements.")
        groups = [self._by_clocks[clocks] for clocks in sorted(self._by_clocks)]
        cold = {group.clocks: group.drop_warm_up() for group in groups}
        warm = [sample for sample in self._samples if sample.position not in cold[sample.clocks]]
        points = [group.point(self._period_ms) for group in groups]
        windows_s = {group.clocks: group.windows_s for group in groups if group.windows_s}
        warnings, faults = list(self._warnings(points)), list(latency_faults(self._layout, points, warm))
        faults += running_means(self._layout, points, self._samples[:_SAMPLE_FIRST_ROWS])
        faults += clock_faults(self._layout, warm, self._listed_mhz)
        faults += failed_runs(self._layout, warm)
        if count := sum(map(len, cold.values())):
            warnings.append(f"{self._path}: slow rows at the start of a run were left out as warm-up: {count:,}.")
        # What looks like a warm-up may be a short experiment with a label of its own.
        mixture = find_mixture(warm, self._layout.unused()) or (count and find_mixture(self._samples, self._labels()))
        if mixture and mixture.grave:
            faults.append(mixture.message)
        elif unlike := next(named_experiments(self._layout, warm), None) or (not faults and find_shift(points)):
            faults.append(unlike)
        elif doubt := mixture.message if mixture else find_spread(warm):
            warnings.append(doubt)
        return ImportedSweep(points, self._rows, list(self._layout.columns.values()), windows_s, warnings, faults)

    def _labels(self) -> dict[int, str]:
        """The unused columns that are no counters: they mostly stay the same from one row to the next."""
        pairs = list(zip(self._samples, self._samples[1:_SAMPLE_FIRST_ROWS]))
        return {
            index: header
            for index, header in self._layout.unused().items()
            if 2 * sum(first.cells[index] == second.cells[index] for first, second in pairs) > len(pairs)
        }

    def _group(self, line: int, cells: list[str]) -> Measurements:
        rates = (column.read_measured(cells[column.index], line) if column else None for column in self._clocks)
        clocks = Clocks(*(_exact(rate, listed) if rate else UNSET for rate, listed in zip(rates, self._listed_mhz)))
        if clocks not in self._by_clocks:
            if len(self._by_clocks) == MAX_POINTS:
                problem = f"the table is over the limit of {MAX_POINTS:,} different choices of clocks."
                raise line_error(self._path, line, problem, "Give the rates that were set, not measured ones.")
            self._by_clocks[clocks] = Measurements(clocks, line)
            self._require_same_clocks_stated(next(iter(self._by_clocks.values())), self._by_clocks[clocks])
        return self._by_clocks[clocks]

    def _require_same_clocks_stated(self, first: Measurements, other: Measurements) -> None:
        """A blank among rates could mean "as above", "not pinned" or a row of totals."""
        for column, first_rate, other_rate in zip(self._clocks, first.clocks, other.clocks):
            if column and bool(first_rate) != bool(other_rate):
                blank, filled = (other, first) if first_rate else (first, other)
                problem = f"{quoted(column.header)} is blank, but has a rate on line {filled.first_line}."
                remedy = "Fill it in on every row, or start the line with # to leave it out."
                raise line_error(self._path, blank.first_line, problem, remedy)

    def _add_window(self, group: Measurements, line: int, cells: list[str], latency_s: float) -> None:
        start_s, end_s = (
            each.read_measured(cells[each.index], line) if each else None for each in (self._start, self._end)
        )
        if start_s is None:
            if end_s is None:
                return
            start_s = end_s - latency_s
        elif end_s is None:
            end_s = start_s + latency_s
        if end_s < start_s:
            raise line_error(self._path, line, "the row ends before it starts.", "Correct its times.")
        # Inferences that follow each other make one run, and the gaps between frames belong to it.
        if group is self._previous:
            run_start_s, run_end_s = group.windows_s[-1]
            if run_start_s <= start_s <= run_end_s + _LONGEST_PAUSE_S + (self._period_ms or 0) / 1000:
                group.windows_s[-1] = run_start_s, max(end_s, run_end_s)
                return
        group.windows_s.append((start_s, end_s))
        self._previous = group

    def _warnings(self, points: list[Point]) -> Iterator[str]:
        if self._lines_without_latency:
            yield f"{self._path}: rows with no latency were left out: {describe_lines(self._lines_without_latency)}."
        yield from self._layout.table.warnings()
        for column, rates, listed in zip(self._clocks, zip(*self._by_clocks), self._listed_mhz):
            if column and listed and max(rates) >= listed[-1] + _ROUNDING_MHZ:
                yield (
                    f"{quoted(column.header)} reaches {max(rates):g} MHz, and this board's highest known "
                    f"{column.field.name.upper()} rate is {listed[-1]:g}. Check --board and the columns."
                )
        overrun = sum(point.busy_fraction == 1 for point in points)
        if self._period_ms and overrun:
            yield f"At {overrun} of {len(points)} points an inference outlasts --period, so they count as never idle."


def _exact(rate_mhz: float, listed_mhz: tuple[float, ...]) -> float:
    """People write 998 for 998.4, which would leave the real step outside the measured range."""
    return next((step for step in listed_mhz if abs(step - rate_mhz) < _ROUNDING_MHZ), round(rate_mhz, _RATE_DECIMALS))
