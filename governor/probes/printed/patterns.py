"""Writing the options that choose a reading, for the user to paste."""

from __future__ import annotations

import re
import shlex
from statistics import median
from typing import Iterator, Sequence

from governor.probes.printed.fields import Field, Line, LineParser
from governor.probes.printed.reading import Reading, Series, frames_of, quoted
from governor.probes.printed.words import UNITS_MS

_LINES_TRIED = 300
_MOST_OFFERED = 4
_MOST_WORDS = 4
_NUMBERS = (r"[\d.]+", r"\d[\d.,]*\d|\d", r"[\d.]+(?:[eE][-+]?\d+)?")
_TOKEN = re.compile(r"\d+(?:[.,]\d+)*|\s+|.")
_WORD = re.compile(r"[^\W\d]+")


def offer(readings: Sequence[Reading], lines: Sequence[Line]) -> str:
    """Each reading's usual value and its options, on a line of its own."""
    lines = lines[-_LINES_TRIED:]
    shown = readings if len(readings) <= _MOST_OFFERED else [*readings[: _MOST_OFFERED - 1], readings[-1]]
    rows = []
    for reading in shown:
        frames = frames_of(reading, lines)
        if frames:
            options = options_for(reading, lines) or f"from {quoted(frames[-1].text)}, which no pattern was found for"
            rows.append(f"\n  {median(frame.latency_ms for frame in frames):.4g} ms: {options}")
    return "".join(rows)


def options_for(reading: Reading, lines: Sequence[Line]) -> str | None:
    """Each part's pattern has been tried on these lines."""
    unscaled = next(unit for unit, scale_ms in UNITS_MS.items() if scale_ms == reading.scale_ms)
    found = [_part(part, lines, unscaled) for part in reading.parts]
    parts = [part for part in found if part]
    if len(parts) < len(found):
        return None
    if len(parts) == 1:
        ((before, number, after, unit),) = parts
        return f"--latency-pattern {shlex.quote(f'{before}({number}){after}')} --latency-unit {unit}"
    terms = (f"{start}(?P<{unit}{nth}>{number}){end}" for nth, (start, number, end, unit) in enumerate(parts, 1))
    return f"--latency-pattern {shlex.quote('|'.join(terms))}"


def _part(series: Series, lines: Sequence[Line], unscaled: str) -> tuple[str, str, str, str] | None:
    """What comes before the number, the number, what comes after it, and its unit."""
    own = [[field for field in line.fields if series in (field.key, field.key.kind)][:1] for line in lines]
    line, field = next((line, fields[0]) for line, fields in zip(lines[::-1], own[::-1]) if fields)
    unit = field.key.kind.unit or unscaled
    wanted = [[_rounded(each.value * (1 if field.key.kind.unit else UNITS_MS[unit])) for each in one] for one in own]
    for before, after in _surroundings(line.text, field):
        for number in _NUMBERS:
            pattern = re.compile(f"{before}({number}){after}")
            if all(_read(pattern, unit, each.text) == values for each, values in zip(lines, wanted)):
                return before, number, after, unit
    return None


def _read(pattern: re.Pattern[str], unit: str, text: str) -> list[str]:
    if not (matches := pattern.findall(text)):
        return []
    if len(matches) > 1 or not re.search(r"\d", matches[0]) or matches[0].count(".") > 1:
        return ["something else"]
    return [_rounded(field.value) for field in LineParser(pattern, unit).parse(text, 0.0).fields]


def _rounded(value: float) -> str:
    return f"{value:.6g}"


def _surroundings(text: str, field: Field) -> Iterator[tuple[str, str]]:
    """Patterns for the text on either side of the number, shortest first."""
    places = list(re.finditer(rf"(?<![\d.]){re.escape(field.printed)}(?!\d)", text))
    for count in range(1, _MOST_WORDS + 1):
        for place in places:
            head, tail = text[: place.start()], text[place.end() :]
            starts = [word.start() for word in _WORD.finditer(head)][-count:]
            ends = [word.end() for word in _WORD.finditer(tail)][: count + 1]
            before = _general(head[starts[0] :]) if len(starts) == count else "^" + _general(head)
            after = f"(?={_general(tail[: ends[-1]])})" if ends else f"(?={_general(tail)}$)"
            sides = [(before, ""), ("", after)]
            # The side with the number's name on it makes the pattern that a person would write.
            named_after = not set(field.key.label.split()) & set(head[starts[0] if starts else 0 :].lower().split())
            yield from sides[::-1] if named_after and field.key.label in tail.lower() else sides
            yield before, after


def _general(text: str) -> str:
    """Numbers change from line to line, and so does the padding before them."""
    tokens = _TOKEN.findall(text)
    return "".join(r"\s*" if t.isspace() else r"[\d.,]+" if t[0].isdigit() else re.escape(t) for t in tokens)
