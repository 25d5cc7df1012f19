"""A stable name for what a program runs, and a description that changes when that does."""

from __future__ import annotations

import os
import re
import zlib
from pathlib import PurePath
from typing import Sequence

from governor.launch.program import is_program
from governor.probes.probe import Source

# These run something else, which is named by their first words that are no option.
_INTERPRETERS = re.compile(r"(python|pypy)[\d.]*|(ba|da|z)?sh")
_RUNNERS = re.compile(
    _INTERPRETERS.pattern + "|env|nice|nohup|chrt|taskset|stdbuf|timeout|time|sudo|uv|poetry|conda|xvfb-run|ros2"
)
_THEIR_WORDS = re.compile(r"-.*|\w+=.*|[\d.,]+[smhd]?|0x[\da-f]+|run|launch")
_MODEL_ENDINGS = {".onnx", ".ort", ".engine", ".trt", ".plan", ".pt", ".pth", ".pt2", ".gguf", ".tflite", ".weights"}
# Not models, but what a general program such as deepstream-app does depends on them.
_CONFIG_ENDINGS = {".txt", ".yml", ".yaml", ".cfg", ".toml"}
_LONGEST_PART, _LONGEST_DESCRIPTION = 30, 500


def model_name(argv: Sequence[str], source: Source | None) -> str:
    models = [*(source.models if source else ()), *(path.stem for path in _files(argv, _MODEL_ENDINGS))]
    configs = [path.stem for path in _files(argv, _CONFIG_ENDINGS)] if _program(argv).startswith("deepstream") else []
    parts = dict.fromkeys(_clean(part) for part in (_program(argv), *(models or configs or _pipeline(argv))[:1]))
    return "-".join(filter(None, parts)) or "program"


def description(argv: Sequence[str], source: Source) -> str:
    """A file's size tells one network from another of the same name, and survives retraining as a profile does."""
    files = [
        f"{path.name} ({os.path.getsize(path):,} bytes)"
        for path in _files(argv, _MODEL_ENDINGS)
        if os.path.isfile(path)
    ]
    facts = [_program(argv), f"timed by {source.probe}", source.fingerprint, *(files if not source.fingerprint else ())]
    return ascii(", ".join(filter(None, facts)))[1:-1][:_LONGEST_DESCRIPTION]


def _program(argv: Sequence[str]) -> str:
    runner = ""
    for before, word in zip(("", *argv), argv):
        name = PurePath(word).name
        if _RUNNERS.fullmatch(name):
            runner = name
        elif _INTERPRETERS.fullmatch(runner) and re.fullmatch(r"-[a-zA-Z]*c", before):
            return f"script-{_digest(word)}"
        elif not (before and (_THEIR_WORDS.fullmatch(word) or _is_options_value(before, word))):
            rest = argv[argv.index(word) + 1 :]
            # A ROS package has many programs.
            name += f"-{PurePath(rest[0]).name}" if rest and before in ("run", "launch") and "ros2" in argv[0] else ""
            return re.sub(r"(\.launch)?\.(py|sh|xml)$|-1\.0$", "", name)
    return PurePath(argv[0]).name


def _is_options_value(before: str, word: str) -> bool:
    """As in `sudo -u bob` and `python -W ignore`, and not in `python -u detect.py`."""
    runs = re.search(r"/|\.(py|sh)$", word) or os.path.isfile(word) or is_program(word)
    return bool(re.fullmatch(r"--?\w[\w-]*", before)) and before != "-m" and not runs


def _files(argv: Sequence[str], endings: set[str]) -> list[PurePath]:
    """Also those in --model=FILE, or in a ROS or GStreamer parameter."""
    paths = (PurePath(word.rpartition("=")[2]) for word in argv[1:])
    return [path for path in paths if path.suffix.lower() in endings]


def _pipeline(argv: Sequence[str]) -> list[str]:
    """gst-launch is known by its elements, whatever files they read."""
    elements = re.findall(r"!\s*(\S+)", " ".join(argv))
    return [_digest(" ".join(elements))] if elements and _program(argv).startswith("gst-launch") else []


def _digest(text: str) -> str:
    return f"{zlib.crc32(os.fsencode(text)):08x}"[:6]


def _clean(part: str) -> str:
    return re.sub(r"[^A-Za-z0-9._+-]+", "_", part).strip("._+-")[:_LONGEST_PART]
