"""Writing a line out in full, so that each number stands beside its own name and unit."""

from __future__ import annotations

import re
from typing import Match

from governor.probes.printed.words import ANY_UNIT, TIME_UNIT, Role, mentions, words_of

_NUMBER = r"\d+(?:\.\d+)?(?:e[-+]\d+)?"
_NAME = r"[A-Za-z][\w-]{0,30}"
_LABEL = rf"{_NAME}(?: \(?{_NAME}\)?)?"
# As in "pre/infer/post: 1.2/30.5/2.1 ms" and "min, avg, max (ms): 1, 2, 3".
_NAMED_LIST = re.compile(
    rf"(?<![\w/.-])(?P<names>{_NAME}(?:(?:/|, ?){_NAME}){{1,7}})(?: ?[(\[]?(?P<before>{TIME_UNIT})\b[)\]]?)?[ :=]+"
    rf"(?P<numbers>{_NUMBER}(?:(?: ?/ ?|, ){_NUMBER})+)(?: ?(?P<after>{TIME_UNIT})\b)?"
)
_LIST = re.compile(rf"(?<![\w./])(?P<numbers>{_NUMBER}(?: ?[/+] ?{_NUMBER}){{1,7}}) ?(?P<after>{TIME_UNIT})\b")
# As in "times_ms=[1.2, 30.5, 2.1]".
_ARRAY = re.compile(rf"(?<=[_(\[ ])(?P<after>{TIME_UNIT})[)\]\"']*[ :=]+\[(?P<numbers>{_NUMBER}(?:, ?{_NUMBER})+)\]")
_SEPARATOR = re.compile(r" ?(?:[/,]|(?<!e)\+) ?")
# As in "pre 1.2 infer 30.5 post 2.1 ms". A whole number is as likely a count.
_UNIT_AT_THE_END = re.compile(
    rf"(?<![\w-])(?P<members>(?:{_NAME}[ :=]+\d+\.\d+[ ,;|]+){{1,7}}{_NAME}[ :=]+\d+\.\d+) ?(?P<unit>{TIME_UNIT})\b"
)
_SEVERAL_FRACTIONS = re.compile(rf"\.\d+[ ,;|]+{_NAME}[ :=]+\d+\.")
_DIGIT_GROUPS = re.compile(r"(?<![\w.])\d{1,3}(?:['_\u2019\u00a0\u2009\u202f]\d{3})+(?![\d_])")
_SPREAD = re.compile(rf"(?: ?(?:±|\+/?-) ?{_NUMBER})(?: ?({ANY_UNIT})\b)?")
# As in `"latency_ms": {"infer": 30.5, "post": 2.1}`.
_GROUP = re.compile(
    rf"[_(\[ ](?P<unit>{TIME_UNIT})(?:[)\]\"']*: ?\{{?|(?<!\d.{{3}})(?<!\d.{{2}})[)\]] )"
    rf"(?P<members>(?:[ ,\"']*{_LABEL}[\"' :=]+{_NUMBER})+)"
)
_MEMBER = re.compile(rf"(?<=[ :=])({_NUMBER})(?![\w.])")
_CLOCK_VALUE = re.compile(r"(?<=[a-z][:=]) ?(\d+):(\d\d):(\d\d)(\.\d+)?")
_DOTS = re.compile(r"\.{2,}")


def in_full(text: str) -> str:
    # Most lines have none of these, and looking for a character is far cheaper than a search.
    if "'" in text or "_" in text or not text.isascii():
        text = _DIGIT_GROUPS.sub(lambda match: re.sub(r"\D", "", match[0]), text)
    if _SEVERAL_FRACTIONS.search(text):
        text = _UNIT_AT_THE_END.sub(_stages_with_unit, text)
    if "/" in text or ", " in text or "+" in text:
        text = _LIST.sub(_each_with_unit, _NAMED_LIST.sub(_each_with_name, text))
    if "]" in text and "," in text:
        text = _ARRAY.sub(lambda match: " " + _each_with_unit(match), text)
    if "±" in text or "+" in text:
        text = _SPREAD.sub(lambda match: f" {match[1] or ''}", text)
    if ":" in text or "s] " in text or "s) " in text:
        text = _CLOCK_VALUE.sub(_in_seconds, _GROUP.sub(_members_with_unit, text))
    return _DOTS.sub(" ", text) if ".." in text else text


def _each_with_name(match: Match[str]) -> str:
    names, numbers = _SEPARATOR.split(match["names"]), _SEPARATOR.split(match["numbers"])
    unit = match["after"] or match["before"]
    if not unit or len(names) != len(numbers):
        return match[0]
    return ", ".join(f"{name} {number} {unit}" for name, number in zip(names, numbers))


def _each_with_unit(match: Match[str]) -> str:
    return ", ".join(f"{number} {match['after']}" for number in _SEPARATOR.split(match["numbers"]))


def _members_with_unit(match: Match[str]) -> str:
    if re.match(rf" ?(?:{ANY_UNIT})\b", match.string[match.end() :]):
        return match[0]
    return ", " + _MEMBER.sub(rf"\1 {match['unit']}", re.sub("[()]", "", match["members"]))


def _stages_with_unit(match: Match[str]) -> str:
    """Only if each is named as work, since a score may stand beside a time."""
    names = [words_of(name) for name in _MEMBER.split(match["members"])[:-1:2]]
    is_work = all(any(mentions(role, name) for role in (Role.STAGE, Role.MODEL, Role.WHOLE)) for name in names)
    if is_work and any(mentions(Role.STAGE, name) for name in names):
        return _MEMBER.sub(rf"\1 {match['unit']}", match["members"])
    return match[0]


def _in_seconds(match: Match[str]) -> str:
    """Python prints a duration as 0:00:00.030500. Any other such value ends what its name says of the next number."""
    hours, minutes, seconds, fraction = match.groups()
    return f" {60 * int(minutes) + int(seconds)}{fraction} s" if hours == "0" and fraction else ", "
