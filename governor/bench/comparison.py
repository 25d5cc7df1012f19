"""What a comparison of policies found, on a live board or a simulated one."""

from __future__ import annotations

from typing import Callable, Iterator, List, NamedTuple

from governor.bench.policy_rows import PolicyRow
from governor.model.plan import Goal

# Runs the rows, given their number, so that it can show the progress.
Collect = Callable[[Iterator[PolicyRow], int], List[PolicyRow]]


class Comparison(NamedTuple):
    board: str
    simulated: bool
    feasible: bool
    rows: list[PolicyRow]
    notes: list[str]


def anyone_keeps(rows: list[PolicyRow], goal: Goal) -> bool:
    return any(row.run.keeps(goal) for row in rows)
