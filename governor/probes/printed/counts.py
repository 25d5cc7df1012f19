"""What the counts in a program's other lines say of a time that it prints once, which no clock can check."""

from __future__ import annotations

import re
from typing import Iterator, Pattern

from governor.probes.printed import words
from governor.probes.printed.reading import Frame, Reading, Run
from governor.probes.printed.series import alike

_OF_ONE = re.compile(r"\b(?:per |laten|token)")
# A count that leaves less than this for each is of something else, such as audio samples.
_SHORTEST_MS = 0.5
_SAME = 1.05


def count_objection(reading: Reading, frame: Frame, run: Run) -> str | None:
    if reading.key.per_item and any(size > 1 for size in _counts(words.BATCH_SIZE, run)):
        return "is for one image of a batch"
    if reading.is_mean or len(reading.parts) > 1 or _OF_ONE.search(reading.key.label) or _is_a_rate_too(frame, run):
        return None
    if any(1 < count < frame.latency_ms / _SHORTEST_MS for count in _counts(words.COUNT, run)):
        return "is printed once by a program that counts several inferences, so it may be their sum"
    return None


def _counts(pattern: Pattern[str], run: Run) -> Iterator[int]:
    for line in run.lines:
        if not words.ASIDE.search(line.text.lower()):
            yield from (int(match[match.lastindex or 0]) for match in pattern.finditer(line.text))


def _is_a_rate_too(frame: Frame, run: Run) -> bool:
    rates = (field.value for line in run.lines for field in line.fields if field.key.kind.unit == words.RATE_UNIT)
    return any(alike(rate * frame.latency_ms, 1000, _SAME) for rate in rates)
