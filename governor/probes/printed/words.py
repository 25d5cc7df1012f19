"""What the words beside a number say that it is."""

from __future__ import annotations

import enum
import re

UNITS_MS = {"ns": 1e-6, "us": 1e-3, "ms": 1.0, "s": 1e3}
RATE_UNIT = "fps"
UNITS = (*UNITS_MS, RATE_UNIT)

_SPELLINGS = {
    "ns": r"ns|nsecs?|nano-?sec(?:ond)?s?",
    "us": r"[uµμ]s|[uµμ]secs?|micro-?sec(?:ond)?s?|micros",
    "ms": r"ms|msecs?|mill?i-?se[ckg](?:[ou]nd[aeio]?[ns]?)?s?|millis|毫秒|ミリ秒|мс",
    "s": r"s|se[ckg](?:[ou]nd[aeio]?[ns]?)?s?|秒|초|сек(?:унды?)?",
    RATE_UNIT: r"fps|hz|qps|(?:frames?|images?|img|inferences?|it) ?(?:/|per) ?s(?:ec(?:ond)?)?",
}
ANY_UNIT = "|".join(_SPELLINGS.values())
TIME_UNIT = "|".join(_SPELLINGS[unit] for unit in UNITS_MS)
_UNIT = re.compile(r"\s*(?:" + "|".join(f"(?P<{name}>{text})" for name, text in _SPELLINGS.items()) + r")\b", re.I)


class Role(enum.Enum):
    OTHER = "a time, but not a frame's"
    MEAN = "a mean or a summary"
    WHOLE = "a whole frame"
    STAGE = "work around the model"
    MODEL = "an inference"
    TIME = "some time"
    UNNAMED = "any number"


_NETWORKS = r"detector|classif|segment|track|pose|recogni|embed|backbone|encoder|decoder|model|net(?:work)?\b"
# The first that matches counts. Each alternative is the start of a word.
_ROLES = {
    Role.OTHER: r"load|init|warm|first (?:inf|run|call)|start|setup|buil[dt]|compil|tactic|wait|sleep|slept|idle|"
    r"interval|period|dt\b|delta|since|uptime|eta\b|remain|left over|timeout|budget|deadline|target|limit|"
    r"slack|jitter|std|var\b|enqueue|"
    r"(?:time)?stamp|[pd]?ts\b|min\b|minim[au][lm]|max\b|maxim[au][lm]|best|worst|peak|p\d\d|percentile|cumul|prompt|sampling|"
    r"exposure|ping|rtt|retry|data time",
    Role.MEAN: r"avg|averag|mean|median|ema\b|smoothed|running (?:lat|time)|rolling|moving (?:lat|time)|each\b|"
    r"per (?:token|run|loop)|^it$",
    Role.WHOLE: r"total|tot\b|overall|e2e|end to end|wall|pipeline(?! (?:inf|pre|post|det))",
    Role.STAGE: r"pre\b|prep|post|nms|draw|render|visuali|display|show|captur|grab|read(?:ing|back)?\b|"
    r"decod(?:e|ing)\b|resiz|cop[yi]|upload|download|h2d|d2h|sav(?:e|ing)|writ|publish",
    Role.MODEL: rf"laten|lat\b|inf\b|infer|forward|predict|invoke|eval|exec|detect(?:ion)?\b|{_NETWORKS}",
    Role.TIME: r"time|took|elaps|duration|cost",
}
_ROLE_PATTERNS = {role: re.compile(rf"\b(?:{words})") for role, words in _ROLES.items()}
NETWORK = re.compile(rf"\b(?:{_NETWORKS})")
# A stage that may have to wait for its frame.
INPUT = re.compile(r"\b(?:captur|grab|read|decod|load|wait)")
# No frame's time when it is printed once or stays the same, but it may be a part of one if it is new in every frame.
ACTIVITY = re.compile(
    r"\b(?:load|wait|enqueue|init|setup|buil[dt]|prompt|sampling|(?:target|peak|best|min|max) (?!time|lat|[mun]?s\b))"
)
# Unlike the name of one network, these may stand for all of them.
ANY_NETWORK = re.compile(r"\b(?:model|net(?:work)?\b)")
# What a line that opens with these says is not about the frames.
ASIDE = re.compile(r"\b(?:warm|prompt|sampling)")
# One piece of work, as several processors saw it.
VIEW = re.compile(r"\b(?:cpu|gpu|cuda|host|device)\b")
PER_ITEM = re.compile(r"(?:\bper |s ?/ ?)(?:image|img|sample|item|step)", re.I)
# The whole label of a time that says no more than that.
ONLY_PER_ITEM = re.compile(r"(?:per )?(?:image|img|sample|item)")
BATCH_SIZE = re.compile(r"(?:\bshape\W*|\bbatch[ _]?(?:size|of)\W*|\bbatch=|\bbs\W*)(\d+)", re.I)
PER_FRAME = re.compile(r"(?:\bper |s ?/ ?)frame", re.I)
_REPEATED = "runs|iterations|iters|inferences|frames|images|loops"
REPEATS = re.compile(rf"(?<![\w.])(\d+) (?:{_REPEATED}|tokens)\b", re.I)
# Any statement that the work was repeated.
COUNT = re.compile(
    rf"(?<![\w.])(\d+) (?:{_REPEATED}|imgs|times|samples|batches|repeats)\b|(?<!\d) x(\d+)\b(?!\.)"
    rf"|(?<![a-z])(?:{_REPEATED}|repeats?|(?:loop|run|iteration|frame|image)[ _]count)[ :=]+(\d+)\b(?!\.)",
    re.I,
)
FRAME_NUMBER = re.compile(r"\b(?:frame|iter(?:ation)?)[ _]?(?:num|no|id)?\W{0,3}(\d+)(?![\d.]| ?ms)", re.I)

_WORD = re.compile(r"[A-Z]?[a-z][a-z\d]*|[A-Z][A-Z\d]*(?![a-z])|[^\W\d_]+")


def words_of(text: str) -> str:
    """In lower case, with `inferTime` and `infer_time` taken apart."""
    return " ".join(_WORD.findall(text)).lower()


def role_of(words: str) -> Role:
    return next((role for role, pattern in _ROLE_PATTERNS.items() if pattern.search(words)), Role.UNNAMED)


def mentions(role: Role, words: str) -> bool:
    """Even if another word outranks it."""
    return bool(_ROLE_PATTERNS[role].search(words))


def split_unit(text: str) -> tuple[str | None, str]:
    """The unit that the text starts with, and the rest."""
    match = _UNIT.match(text)
    return (match.lastgroup, text[match.end() :]) if match else (None, text)
