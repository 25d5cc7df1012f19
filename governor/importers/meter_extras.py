"""What a meter's other columns say about its readings: the GPU's load, or that the rows are of several rails."""

from __future__ import annotations

import contextlib
import functools
import math
import re
from collections import defaultdict
from statistics import median
from typing import Sequence

from governor.importers.columns import Column, Layout
from governor.importers.fields import squashed
from governor.importers.lines import quoted
from governor.importers.numerals import CellError
from governor.importers.power_log import BoardState
from governor.model.clocks import UNSET, Clocks

_GPU_LOAD = re.compile("(gpu|gr3d)(load|usage|util|utili[sz]ation)?(%|pct|percent)?")
_ROWS_COMPARED = 200
_FEWEST_TURNS = 3
_MOST_RAILS = 16
_UNLIKE_RAILS = 1.25


def gpu_load_index(layout: Layout) -> int | None:
    return next((index for index, header in layout.unused().items() if _GPU_LOAD.fullmatch(squashed(header))), None)


def states_of(layout: Layout, loads: Sequence[str]) -> list[BoardState]:
    """Empty unless every cell is a percentage, as in jtop's logs."""

    @functools.lru_cache(maxsize=2048)
    def state(cell: str) -> BoardState:
        percent = layout.number(cell.strip().rstrip("%"))
        if not 0 <= percent <= 100:
            raise CellError("is no percentage.")
        return BoardState(Clocks(UNSET, UNSET, UNSET), math.ceil(percent))

    with contextlib.suppress(CellError):
        return [state(cell) for cell in loads]
    return []


def require_one_rail(layout: Layout, reading: Column) -> None:
    """A logger may write a row for each rail in turn, and the mean of those is nobody's power."""
    rows = list(layout.table.peek(_ROWS_COMPARED))
    for index, header in layout.unused().items():
        labels = [cells[index].strip() for _, cells in rows]
        count = len(set(labels))
        if not 1 < count <= min(_MOST_RAILS, len(labels) / _FEWEST_TURNS) or labels[count:] != labels[:-count]:
            continue
        readings = defaultdict(list)
        for label, (_, cells) in zip(labels, rows):
            with contextlib.suppress(CellError):
                readings[label].append(layout.number(cells[reading.index]))
        levels = {label: median(each) for label, each in readings.items()}
        if levels and max(levels.values()) > _UNLIKE_RAILS * min(levels.values()):
            raise layout.table.header_error(
                f"the rows take turns between {count} values of {quoted(header)}, with unlike readings, so they are "
                f"probably several rails. The highest is {quoted(max(levels, key=levels.__getitem__))}.",
                "Keep only the header and the rows of the module's total power.",
            )
