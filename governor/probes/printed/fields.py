"""The numbers in a line, each under a key that stays the same from frame to frame."""

from __future__ import annotations

import functools
import math
import re
from typing import Match, NamedTuple, Pattern

from governor.base.errors import InputError
from governor.probes.printed import words
from governor.probes.printed.shorthand import in_full
from governor.probes.printed.words import RATE_UNIT, UNITS_MS, Role

_LONGEST_LINE = 1000
_MOST_NUMBERS = 32
# Digits that are no quantity: times of day, dates, paths, file names, sizes, ratios, addresses and C casts.
_NO_QUANTITY = re.compile(
    r"(?<![\w.])(?:\d+:\d\d:\d\d(?:[.,]\d+)?|\d{4}-\d\d-\d\d(?:T[\d:.]+)?|\d+(?:[x/]\d+)+(?![\d.])|0x[\da-f]+"
    r"|\d+(?:\.\d+){2,}|[\w-]{1,64}\.(?:[a-z][a-z\d]{1,4}|engine)\b|/[\w.-]+/[\w./-]*)|(?<==)\(\w+\)"
)
_BRACKETED_UNIT = re.compile(rf"[(\[]({words.ANY_UNIT})[)\]]")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?")
_NUMBER = re.compile(
    rf"(?<![A-Za-z\d_.])((?<!\d,)(?:{_THOUSANDS.pattern}|\d+,\d+)(?= ?(?:{words.ANY_UNIT})\b)"
    r"|(?:(?<=[:=;])|(?<=[:=;] ))\d+,\d+(?![\d.]|,\d)|-?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)"
)
# The name of a pattern's group that is one term of a sum.
_TERM = re.compile(rf"({'|'.join(UNITS_MS)})\d+")
_LOGGER = re.compile(r"\[[\w./-]+\]:|\[[a-z\d]+[_./-][\w./-]+\]")
_SEPARATOR = re.compile(r"[,;|()]| - |\. ")


class Kind(NamedTuple):
    """What is left of a key when the line's wording changes with what the program saw."""

    role: Role
    unit: str | None  # None if the line does not say
    nth: int  # among the line's numbers of this role and unit


class Key(NamedTuple):
    kind: Kind
    head: str  # the words before the line's first number
    label: str  # the words beside this number
    alone: bool = False  # the line holds nothing else
    chosen: bool = False  # by --latency-pattern
    per_item: bool = False  # one image's share of a batch whose size is not given
    multiplied: bool = False  # by the size of its batch


class Field(NamedTuple):
    key: Key
    value: float  # in ms if the unit is a time's, and for the whole batch if its size is given
    step: float  # of its last digit, likewise
    printed: str


class Line(NamedTuple):
    at_s: float
    text: str
    fields: tuple[Field, ...]


class LineParser:
    """`unit` is that of numbers that are printed without one."""

    def __init__(self, pattern: Pattern[str] | None = None, unit: str | None = None) -> None:
        self._pattern, self._unit = pattern, unit
        terms = map(_TERM.fullmatch, pattern.groupindex if pattern else ())
        self._terms = [(term[0], term[1]) for term in terms if term]

    def parse(self, text: str, at_s: float) -> Line:
        """Raises InputError if the pattern matches something that is no latency."""
        text = text.strip()
        fields = self._matched(self._pattern, text) if self._pattern else self._found(_both_ends(text))
        return Line(at_s, text[:_LONGEST_LINE], fields)

    def _matched(self, pattern: Pattern[str], text: str) -> tuple[Field, ...]:
        fields: list[Field | None] = []
        if self._terms:
            for match in pattern.finditer(text):
                found = ((nth, match[name], unit) for nth, (name, unit) in enumerate(self._terms) if match[name])
                fields += [self._chosen(match, *each) for each in found]
        elif first := pattern.search(text):
            number, spelling, *_ = (*first.groups(), None, None)
            fields.append(self._chosen(first, 0, number, spelling))
        return tuple(filter(None, fields))

    def _chosen(self, match: Match[str], nth: int, number: str | None, spelling: str | None) -> Field | None:
        unit = words.split_unit(spelling)[0] if spelling else self._unit
        try:
            if spelling and not unit:
                raise ValueError(spelling)
            return self._field(Key(Kind(Role.MODEL, unit, nth), "", "", chosen=True), number or "", 1)
        except ValueError:
            raise InputError(
                f"--latency-pattern matched {match[0][:80]!a}, which is not a latency.",
                "Its first group must be a number, and its second, if any, one of ns, us, ms and s.",
            ) from None

    def _found(self, text: str) -> tuple[Field, ...]:
        pieces = _NUMBER.split(_BRACKETED_UNIT.sub(r" \1", _NO_QUANTITY.sub(" ", in_full(text))))
        if len(pieces) == 1:
            return ()
        if len(pieces) > 2 * _MOST_NUMBERS + 1:
            pieces[_MOST_NUMBERS:-_MOST_NUMBERS] = [f"{pieces[_MOST_NUMBERS]}, {pieces[-_MOST_NUMBERS - 1]}"]
        keys = _keys(tuple(pieces[::2]), self._unit, "".join(pieces) == text)
        per_item = None if any(map(_is_restated, keys)) else words.PER_ITEM.search(text)
        # A time "per frame" is the whole frame's, unless it stands alone beside the size of a batch.
        per_frame = words.PER_FRAME.search(text) and sum(key.kind.unit in UNITS_MS for key in keys) == 1
        batch = words.BATCH_SIZE.search(text) if per_item or per_frame else None
        # A step is a whole batch.
        size = int(batch[1]) if batch and not (per_item and per_item[0].lower().endswith("step")) else 1
        if size > 1 or (per_item and not batch):
            keys = tuple(key._replace(per_item=not batch, multiplied=size > 1) for key in keys)
        fields = (self._field(key, number, size) for key, number in zip(keys, pieces[1::2]))
        return tuple(filter(None, fields))

    def _field(self, key: Key, printed: str, batch: int) -> Field | None:
        digits = printed.replace(",", "" if printed.count(",") > 1 or _THOUSANDS.fullmatch(printed) else ".")
        value, unit = float(digits), key.kind.unit
        if not 0 <= value < math.inf:
            return None
        step = 0.0 if "e" in digits.lower() else 10.0 ** -len(digits.partition(".")[2])
        if unit == RATE_UNIT == self._unit:
            stated = key._replace(kind=key.kind._replace(unit="ms"))
            return Field(stated, 1000 / value, 0.0, printed) if value else None
        timed = unit in UNITS_MS or (unit is None and key.kind.role is not Role.UNNAMED)
        scale = batch * UNITS_MS.get(unit or "", 1.0) if timed else 1.0
        return Field(key, value * scale, step * scale, printed)


def _both_ends(text: str) -> str:
    """A long line lists what was detected, and has its time before or after that. No number is cut in two."""
    if len(text) <= _LONGEST_LINE:
        return text
    half = _LONGEST_LINE // 2
    return f"{text[:half].rpartition(' ')[0] or text[:half].rpartition(',')[0]}, {text[-half:].partition(',')[2]}"


def _is_restated(key: Key) -> bool:
    return key.kind.role is Role.OTHER and bool(words.ONLY_PER_ITEM.fullmatch(key.label))


@functools.lru_cache(maxsize=512)
def _keys(texts: tuple[str, ...], default_unit: str | None, intact: bool) -> tuple[Key, ...]:
    """One for each number of a line, from the texts around the numbers. Cached, as a program repeats a few shapes."""
    units, rests = zip(*map(words.split_unit, texts[1:]))
    between = [[words.words_of(part) for part in _SEPARATOR.split(text)] for text in (texts[0], *rests)]
    head = " ".join(filter(None, between[0]))
    alone = intact and len(units) == 1 and not (texts[0] + rests[0]).strip()
    # As in "2 ms load 12 ms inference".
    names_follow = bool(not head and between[-1][0] and all(units))
    # As in "Average of 10 runs: 12 ms", and "Warm-up 3: 12 ms".
    heading = words.role_of(head) if words.ASIDE.search(head) or words.REPEATS.match("1" + rests[0]) else None
    keys: list[Key] = []
    for index, unit in enumerate(units):
        before, after = between[index][-1], between[index + 1]
        trailing = after[0] if len(after) > 1 or index == len(units) - 1 or names_follow else ""
        label = trailing if names_follow else f"{before} {trailing}".strip()
        role = words.role_of(label)
        if role in (Role.OTHER, Role.STAGE) and not names_follow and not words.ASIDE.search(label):
            # What the message says outranks who says it, as in "[target_finder]: inference 12 ms".
            message = _SEPARATOR.split(_LOGGER.sub(" ", (texts[0], *rests)[index]))[-1]
            said = words.role_of(f"{words.words_of(message)} {trailing}")
            role = said if said in (Role.MODEL, Role.WHOLE) else role
        if unit and words.ONLY_PER_ITEM.fullmatch(label) and any(key.kind.unit in UNITS_MS for key in keys):
            role = Role.OTHER  # as in "40 ms (5 ms/img)"
        if unit is None:
            unit = _unit_in(before)
            # A word after a number with no unit says what was counted.
            role = Role.UNNAMED if unit is None and trailing else role
        if heading in (Role.MEAN, Role.OTHER) and role is not Role.OTHER:
            role = heading
        elif unit and role is Role.UNNAMED and words.VIEW.search(label):
            role = words.role_of(head)
        if unit is None and (alone or role is not Role.UNNAMED):
            unit = default_unit
        if unit and role is Role.UNNAMED:
            role = Role.TIME
        nth = sum(key.kind[:2] == (role, unit) for key in keys)
        keys.append(Key(Kind(role, unit, nth), head, label, alone))
    return tuple(keys)


def _unit_in(label: str) -> str | None:
    """As in `latency_ms` and `FPS`."""
    return next((unit for unit, rest in map(words.split_unit, reversed(label.split())) if unit and not rest), None)
