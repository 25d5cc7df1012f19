"""Writing a line out in full, so that each number stands beside its own name and unit."""

from __future__ import annotations

import re
from typing import Match

from governor.probes.printed.words import ANY_UNIT, TIME_UNIT

_NUMBER = r"\d+(?:\.\d+)?(?:e[-+]\d+)?"
_NAME = r"[A-Za-z][\w-]{0,30}"
_LABEL = rf"{_NAME}(?: \(?{_NAME}\)?)?"
# As in "pre/infer/post: 1.2/30.5/2.1 ms" and "min, avg, max (ms): 1, 2, 3".
_NAMED_LIST = re.compile(
    rf"(?<![\w/.-])(?P<names>{_NAME}(?:(?:/|, ?){_NAME}){{1,7}})(?: ?[(\[]?(?P<before>{TIME_UNIT})\b[)\]]?)?[ :=]+"
    rf"(?P<numbers>{_NUMBER}(?:(?: ?/ ?|, ){_NUMBER})+)(?: ?(?P<after>{TIME_UNIT})\b)?"
)
_LIST = re.compile(rf"(?<![\w./])(?P<numbers>{_NUMBER}(?: ?/ ?{_NUMBER}){{1,7}}) ?(?P<after>{TIME_UNIT})\b")
_SEPARATOR = re.compile(r" ?[/,] ?")
_SPREAD = re.compile(rf"(?: ?(?:±|\+/?-) ?{_NUMBER})(?: ?({ANY_UNIT})\b)?")
# As in `"latency_ms": {"infer": 30.5, "post": 2.1}`.
_GROUP = re.compile(
    rf"[_(\[ ](?P<unit>{TIME_UNIT})[)\]\"']*: ?\{{?(?P<members>(?:[ ,\"']*{_LABEL}[\"' :=]+{_NUMBER})+)"
)
_MEMBER = re.compile(rf"(?<=[ :=])({_NUMBER})(?![\w.])")
_CLOCK_VALUE = re.compile(r"(?<=[a-z][:=]) ?(\d+):(\d\d):(\d\d)(\.\d+)?")
_DOTS = re.compile(r"\.{2,}")


def in_full(text: str) -> str:
    # Most lines have none of these, and looking for a character is far cheaper than a search.
    if "/" in text or ", " in text:
        text = _LIST.sub(_each_with_unit, _NAMED_LIST.sub(_each_with_name, text))
    if "±" in text or "+" in text:
        text = _SPREAD.sub(lambda match: f" {match[1] or ''}", text)
    if ":" in text:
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


def _in_seconds(match: Match[str]) -> str:
    """Python prints a duration as 0:00:00.030500. Any other such value ends what its name says of the next number."""
    hours, minutes, seconds, fraction = match.groups()
    return f" {60 * int(minutes) + int(seconds)}{fraction} s" if hours == "0" and fraction else ", "
