"""The options that say how a program's frames are found, for `run`, `calibrate` and `bench`."""

from __future__ import annotations

import functools
import re
from typing import Any, Callable, Pattern

import click

from governor.base.errors import InputError
from governor.cli.options import with_options
from governor.probes.probes import PROBE_NAMES, ProbeChoice

# Those of `printed.words`, whose import the program would have to wait for.
UNITS = ("ns", "us", "ms", "s", "fps")
_TOPIC = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


def _parse_pattern(text: str) -> Pattern[str]:
    try:
        pattern = re.compile(text)
    except re.error as error:
        raise click.BadParameter(f"{text!a} is not a regular expression: {error}.") from error
    if not pattern.groups:
        raise click.BadParameter("it has no group. Put the number in brackets, like 'took ([0-9.]+) ms'.")
    return pattern


def _parse_topic(text: str) -> str:
    if not _TOPIC.fullmatch(text):
        raise click.BadParameter(f"{text!a} is not a topic's name. Write it like /detections; see `ros2 topic list`.")
    return "/" + text.lstrip("/")


_OPTIONS = (
    click.option(
        "--probe",
        type=click.Choice(["auto", "none", *PROBE_NAMES], case_sensitive=False),
        default="auto",
        metavar="auto|none|NAME",
        help=f"How to find the program's frames: {', '.join(PROBE_NAMES)}.  [default: auto]",
    ),
    click.option(
        "--latency-pattern", type=_parse_pattern, metavar="REGEX", help="Finds the latency in the program's lines."
    ),
    click.option(
        "--latency-unit",
        type=click.Choice(UNITS, case_sensitive=False),
        help="The unit of a printed latency, where the line does not give it.",
    ),
    click.option("--topic", type=_parse_topic, metavar="NAME", help="The ROS 2 topic that has a message a frame."),
)


def options(function: Callable[..., None]) -> Callable[..., None]:
    """Adds the probes' options to a command, which gets them as one argument, `probes`."""

    @functools.wraps(function)
    def with_probes(**arguments: Any) -> None:
        probes = ProbeChoice(*(arguments.pop(name) for name in ProbeChoice._fields))
        _check(probes)
        function(probes=probes, **arguments)

    return with_options(with_probes, _OPTIONS)


def _check(choice: ProbeChoice) -> None:
    for_lines = "--latency-pattern" if choice.latency_pattern else "--latency-unit" if choice.latency_unit else None
    if for_lines and choice.topic:
        raise InputError(f"{for_lines} is for printed lines, and --topic is for ROS 2.", "Leave out one of them.")
    for flag, probe in ((for_lines, "lines"), (choice.topic and "--topic", "ros2")):
        if flag and choice.probe not in ("auto", probe):
            raise InputError(f"{flag} does not apply to --probe {choice.probe}.", "Leave out one of them.")
