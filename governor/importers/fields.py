"""The quantities that a table can hold, and the names and units that people give them."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Mapping, NamedTuple

_MICRO = "\N{GREEK SMALL LETTER MU}"
_SEPARATORS = re.compile(r"[\s_\-()\[\]{}<>/,.:\"'*`\ufeff\u200b]+")
# Two small letters, so that kHz and mW stay whole.
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_QUALIFIERS = frozenset({"in", "mean", "avg", "average", "median", "p50", "total", "measured"})

RATE_WORDS = "freqs?|frequency|frequencies|clock|clk"


def words(text: str) -> list[str]:
    """`text` split at punctuation and camel-case humps, in lower case, with `u` for the micro sign."""
    spaced = _CAMEL_HUMP.sub(" ", unicodedata.normalize("NFKC", text))
    return [word for word in _SEPARATORS.split(spaced.casefold().replace(_MICRO, "u")) if word]


def squashed(text: str) -> str:
    return "".join(words(text))


@dataclass(frozen=True)
class Quantity:
    unit: str  # values are converted to this one
    scales: Mapping[str, float]  # by symbol
    spellings: Mapping[str, str]  # a symbol by each of its other spellings
    # No real measurement lies outside, so a value there has the wrong unit.
    lowest: float = -math.inf
    highest: float = math.inf

    def symbol(self, word: str) -> str | None:
        """The unit that a lower-case word spells. Case tells nothing: nobody means millihertz or megawatts."""
        for symbol in self.scales:
            if word == symbol.casefold():
                return symbol
        return self.spellings.get(word) or self.spellings.get(word[:-1] if word.endswith("s") else word)

    def plausible_units(self, number: float) -> list[str]:
        return [symbol for symbol, scale in self.scales.items() if self.lowest <= number * scale < self.highest]


_SECONDS = {
    **{"sec": "s", "second": "s", "msec": "ms", "milli": "ms", "millisec": "ms", "millisecond": "ms"},
    **{"usec": "us", "micro": "us", "microsec": "us", "microsecond": "us", "nsec": "ns", "nanosecond": "ns"},
}
_HERTZ = {"hertz": "Hz", "kilohertz": "kHz", "megahertz": "MHz", "gigahertz": "GHz"}
_WATTS = {"watt": "W", "milliwatt": "mW", "mwatt": "mW", "microwatt": "uW"}

# The range spans a factor of 1000, so a rate is plausible in exactly one unit.
RATE = Quantity("MHz", {"Hz": 1e-6, "kHz": 1e-3, "MHz": 1.0, "GHz": 1e3}, _HERTZ, 10.0, 10_000.0)
DURATION = Quantity("ms", {"ms": 1.0, "s": 1e3, "us": 1e-3, "ns": 1e-6}, _SECONDS, 1e-3, 3_600_000.0)
WATTS = Quantity("W", {"W": 1.0, "mW": 1e-3, "uW": 1e-6}, _WATTS, 0.1, 1000.0)
VOLTS = Quantity("V", {"V": 1.0, "mV": 1e-3}, {"volt": "V", "millivolt": "mV"})
AMPERES = Quantity("A", {"A": 1.0, "mA": 1e-3, "uA": 1e-6}, {"amp": "A", "ampere": "A", "milliamp": "mA"})
SHARE = Quantity("fraction", {"fraction": 1.0}, {}, 1e-6, 1 + 1e-9)
INSTANT = Quantity("s", {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}, _SECONDS, -1e10, 1e10)


def is_unit(word: str) -> bool:
    return any(quantity.symbol(word) for quantity in (RATE, DURATION, WATTS, VOLTS, AMPERES))


class Match(NamedTuple):
    """How well a header names a field. Tuples compare, and the greatest is the best."""

    specific: bool
    has_unit: bool
    unqualified: bool


@dataclass(frozen=True)
class Field:
    name: str
    quantity: Quantity
    pattern: str  # its headers, squashed and less the unit
    vague: str = ""  # those of them that often mean something else

    def match(self, header: str) -> Match | None:
        unit, rest = self.split_unit(header)
        stem = [word for word in rest if word not in _QUALIFIERS]
        # With no unit, `inference` may be a row's number.
        specific = not (self.vague and re.fullmatch(self.vague, "".join(stem))) and (
            bool(unit) or rest != ["inference"]
        )
        if re.fullmatch(self.pattern, "".join(rest) or squashed(header)):
            return Match(specific, unit is not None, True)
        return Match(specific, unit is not None, False) if re.fullmatch(self.pattern, "".join(stem)) else None

    def split_unit(self, header: str) -> tuple[str | None, list[str]]:
        """The unit that `header` states, and its other words."""
        parts = words(header)
        # Nothing sets the unit apart in LATENCYMS. It needs two letters there, or `runtimes` would be in seconds.
        whole = "".join(parts)
        for symbol in self.quantity.scales:
            stem = whole[: -len(symbol)]
            if len(symbol) > 1 and whole.endswith(symbol.casefold()) and re.fullmatch(self.pattern, stem):
                return symbol, [stem]
        for index in reversed(range(len(parts))):
            unit = self.quantity.symbol(parts[index])
            if unit:
                return unit, parts[:index] + parts[index + 1 :]
        return None, parts


def _clock(name: str, names: str) -> Field:
    return Field(name, RATE, f"(f|{RATE_WORDS})?({names})({RATE_WORDS})?(rate|speed)?")


_STAMP = "time|timestamp|datetime|(unix|epoch)(time)?|t|ts"

EMC = _clock("emc", "emc|mem|memory|dram")
GPU = _clock("gpu", "gpu|gr3d")
CPU = _clock("cpu", "cpu")
LATENCY = Field(
    "latency",
    DURATION,
    "(inference|infer)?(latency|lat|duration)|(inference|infer|exec|execution|run)time|inference",
    vague="duration|(exec|execution|run)time",
)
_NOW = "cur|current|now|inst|instant|instantaneous"
POWER = Field(
    "power",
    WATTS,
    f"(module|board|main|input|vddin|pom5vin|{_NOW})?(power|pwr)(consumption|draw|tot|{_NOW})?|(vddin|pom5vin)({_NOW})?|p|watts",
)
IDLE_POWER = Field("idle_power", WATTS, "idle(power|pwr)?|(power|pwr|p)idle")
BUSY = Field("busy", SHARE, "busy")
START = Field("start", INSTANT, f"({_STAMP})?(start|begin)({_STAMP})?")
END = Field("end", INSTANT, f"({_STAMP})?(end|stop)({_STAMP})?|{_STAMP}")
TIME = Field("time", INSTANT, _STAMP)
DATE = Field("date", INSTANT, "date")
VOLTAGE = Field("voltage", VOLTS, "(bus)?voltage|vbus|u|volts")
CURRENT = Field("current", AMPERES, "current|ibus|i|amps")

CLOCKS = (EMC, GPU, CPU)

# The headers of jtop's logs, before and from its version 4, which state no unit.
KNOWN_UNITS = {"powercur": "mW", "poweravg": "mW", "powertot": "mW"}
