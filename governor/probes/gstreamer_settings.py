"""Adding the latency tracer to the user's GStreamer settings, and telling their log lines from those that we caused."""

from __future__ import annotations

import fnmatch
import re
from typing import Mapping

_LEVELS = {"ERROR": 1, "WARN": 2, "WARNING": 2, "FIXME": 3, "INFO": 4, "DEBUG": 5, "LOG": 6, "TRACE": 7, "MEMDUMP": 9}
# The tracer's records, and which elements are made.
_NEEDED = {"GST_TRACER": _LEVELS["TRACE"], "GST_ELEMENT_FACTORY": _LEVELS["INFO"]}
_LATENCY_TRACER = re.compile(r"(?:^|(?<=;))\s*latency(?:\((.*?)\))?\s*(?=;|$)")
_FLAGS = re.compile(r"""flags\s*=\s*(?:\(string\))?["']?""")


class Settings:
    def __init__(self, environment: Mapping[str, str], argv: tuple[str, ...]) -> None:
        self.log_file = environment.get("GST_DEBUG_FILE", "")
        self._debug, self._tracers = environment.get("GST_DEBUG", ""), environment.get("GST_TRACERS", "")
        flags = re.findall(r"--gst-debug(?:-level)?[= ](\S+)", " ".join(argv))
        self.logs = bool(self._debug or flags)
        self._levels = {name: _level(name, ",".join((self._debug, *flags))) for name in _NEEDED}
        self._their_tracer = _LATENCY_TRACER.search(self._tracers)
        parameters = self._their_tracer and self._their_tracer[1]
        self._traces_pipeline = bool(self._their_tracer) and not (
            parameters and _FLAGS.search(parameters) and "pipeline" not in parameters
        )

    def with_tracer(self, fifo: str) -> dict[str, str]:
        tracers = self._tracers
        if not self._their_tracer:
            tracers = f"{tracers};latency".lstrip(";")
        elif not self._traces_pipeline:
            start, end = self._their_tracer.span()
            tracers = tracers[:start] + _FLAGS.sub(r"\g<0>pipeline+", tracers[start:end]) + tracers[end:]
        ours = [f"{name}:{max(level, self._levels[name])}" for name, level in _NEEDED.items()]
        debug = ",".join(filter(None, (self._debug, *ours)))
        return {"GST_TRACERS": tracers, "GST_DEBUG": debug, "GST_DEBUG_FILE": fifo}

    def is_theirs(self, category: str, level: str, message: str) -> bool:
        if category not in _NEEDED:
            return True
        if _LEVELS.get(level, 0) > self._levels[category]:
            return False
        if category != "GST_TRACER":
            return True
        if message.startswith("latency, "):
            return self._traces_pipeline
        return bool(self._their_tracer) or not re.search(r"latency(\.class)?, ", message)


def _level(category: str, debug: str) -> int:
    """The last pattern that matches wins, and a bare level is the default."""
    default, matched = 0, None
    for entry in debug.split(","):
        pattern, colon, name = (part.strip() for part in entry.rpartition(":"))
        level = int(name) if name.isdecimal() else _LEVELS.get(name.upper(), 0)
        if name and not colon:
            default = level
        elif colon and fnmatch.fnmatchcase(category, pattern):
            matched = level
    return default if matched is None else matched
