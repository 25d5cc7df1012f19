"""Saying why a program's lines gave no latency."""

from __future__ import annotations

from typing import Sequence

from governor.probes.printed import checks
from governor.probes.printed.fields import Field, Key
from governor.probes.printed.reading import Run, quoted
from governor.probes.printed.words import RATE_UNIT, UNITS_MS, Role

_LINES_SHOWN = 3
_BY_NAME = {
    Role.MEAN: "is a mean or a summary",
    Role.OTHER: "is not named as an inference's time",
    Role.STAGE: "is only a part of the frame",
}


def explain(runs: Sequence[Run], objections: dict[Key, str]) -> str:
    """The commonest lines, what is wrong with them, and the remedy. Empty if nothing was printed."""
    shapes: dict[object, list[tuple[tuple[bool, ...], str]]] = {}
    rate = False
    for line in (line for run in runs for line in run.lines):
        reasons = [(field, objections.get(field.key) or _by_name(field.key)) for field in line.fields]
        field, reason = max(reasons, key=lambda each: _interest(*each), default=(None, None))
        note = f": {field.printed} {reason}" if field and reason else ""
        shape = (field.key.kind if field and reason else tuple(each.key for each in line.fields)) or line.text
        shapes.setdefault(shape, []).append(
            (_interest(field, reason) if field else (), f"\n  {quoted(line.text)}{note}")
        )
        rate = rate or reason == checks.RATE
    if not shapes:
        return ""
    shown = sorted(shapes.values(), key=lambda lines: (len(lines), lines[-1][0]))[::-1][:_LINES_SHOWN]
    remedy = "Print a line like `latency 12.3 ms` for each frame, or pass --latency-pattern and --latency-unit."
    if rate:
        remedy += " If the rate is that of one inference alone, with no waiting in it, pass --latency-unit fps."
    return f"These lines gave no latency:{''.join(lines[-1][1] for lines in shown)}\n{remedy}"


def _by_name(key: Key) -> str | None:
    if key.kind.unit == RATE_UNIT:
        return checks.RATE
    if key.kind.unit is None and key.kind.role is Role.MEAN:
        return "is a mean, and has no unit"
    return _BY_NAME.get(key.kind.role) if key.kind.unit in UNITS_MS else None


def _interest(field: Field, reason: str | None) -> tuple[bool, ...]:
    role, unit, _ = field.key.kind
    named = role in (Role.MODEL, Role.WHOLE)
    return reason is not None, named, unit is not None, reason == checks.RATE, role is Role.MEAN, field.step < 1
