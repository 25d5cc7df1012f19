"""One way of reading a program's lines, and the frames that it gives."""

from __future__ import annotations

from typing import Iterable, NamedTuple, Sequence, Union

from governor.probes.printed import words
from governor.probes.printed.fields import Field, Key, Kind, Line
from governor.probes.printed.words import Role

# The numbers under one key, or under all the keys of a kind.
Series = Union[Key, Kind]

# A line with new wording and a value this many times the last one's is about something else.
_STRANGE = 3.0


class Run(NamedTuple):
    """Lines that were printed without a break of ours."""

    lines: Sequence[Line]
    began_s: float | None = None  # when the program was started or resumed, if these are its first lines since


class Reading(NamedTuple):
    parts: tuple[Series, ...]  # a frame is their sum; in the order of printing
    key: Key  # of the largest part
    fold: int = 1  # how many times a frame the part is printed, if there is one part
    ragged: bool = False  # parts come in varying numbers, so a frame ends only when the first part comes again
    scale_ms: float = 1.0  # the unit, where the line does not give it
    must_fill: bool = False  # only the clock can show that these parts belong together
    must_track: bool = False  # its name speaks against it, so it must be seen to delay its own lines

    @property
    def is_mean(self) -> bool:
        return self.key.kind.role is Role.MEAN


class Frame(NamedTuple):
    at_s: float  # when its last line arrived
    latency_ms: float
    fields: tuple[Field, ...]
    text: str  # its last line
    repeats: int = 1  # how many inferences a mean stands for


class Assembler:
    def __init__(self, reading: Reading) -> None:
        self.strays = 0  # parts that came after their frame had ended
        self._reading = reading
        self._places = {series: place for place, series in enumerate(reading.parts)}
        self._held: list[tuple[Line, Field]] = []
        self._known: set[Key] = set()
        self._last: dict[Kind, float] = {}

    def add(self, line: Line) -> list[Frame]:
        reading, frames = self._reading, []
        for field in line.fields:
            place = self._place(field)
            if place is None:
                continue
            if place == 0 and reading.fold == 1 and self._held:
                frames += self._finish()
            if place == 0 or self._held:
                self._held.append((line, field))
            else:
                self.strays += 1
            if not reading.ragged and len(self._held) == len(reading.parts) * reading.fold:
                frames += self._finish()
        return frames

    def flush(self) -> list[Frame]:
        """The frame that only the next one would have ended."""
        return self._finish() if self._reading.ragged and self._held else []

    def _place(self, field: Field) -> int | None:
        key = field.key
        place = self._places.get(key)
        if place is not None or key.kind not in self._places:
            return place
        if key not in self._known and field.value > _STRANGE * self._last.get(key.kind, field.value):
            return None
        self._known = {key} if len(self._known) > 1000 else self._known
        self._known.add(key)
        self._last[key.kind] = field.value
        return self._places[key.kind]

    def _finish(self) -> list[Frame]:
        held, self._held = self._held, []
        line, fields = held[-1][0], tuple(field for _, field in held)
        count = words.REPEATS.search(line.text) if self._reading.is_mean else None
        latency_ms = self._reading.scale_ms * sum(field.value for field in fields)
        return [Frame(line.at_s, latency_ms, fields, line.text, max(int(count[1]), 1) if count else 1)]


def kind_of(series: Series) -> Kind:
    return series.kind if isinstance(series, Key) else series


def frames_of(reading: Reading, lines: Iterable[Line]) -> list[Frame]:
    assembler = Assembler(reading)
    return [frame for line in lines for frame in assembler.add(line)]


def stride(frames: Sequence[Frame]) -> int:
    """How many of the program's frames there are to each of these, by its own count: "30 frames", or "frame 60"."""
    for pattern in (words.REPEATS, words.FRAME_NUMBER):
        matches = [pattern.search(frame.text) for frame in frames[-8:] if "batch" not in frame.text.lower()]
        counts = [int(match[1]) for match in matches if match and not match[0].endswith("images")]
        steps = {after - before for before, after in zip(counts, counts[1:])}
        if steps == {0} and pattern is words.REPEATS:
            return max(counts[0], 1)
        if steps and min(steps) > 1:
            return min(steps)
    return 1


def describe(frame: Frame) -> str:
    """The value taken, and the line that it was taken from."""
    printed = [field.printed for field in frame.fields]
    added = f" ({' + '.join(printed[:8])}{' + ...' * (len(printed) > 8)})" if len(printed) > 1 else ""
    return f"{frame.latency_ms:.4g} ms{added} from the line {quoted(frame.text)}"


def quoted(text: str) -> str:
    shown = "".join(filter(str.isprintable, " ".join(text.split())))
    return f"`{shown if len(shown) <= 120 else shown[:70] + ' ... ' + shown[-45:]}`"
