"""Options and value types that several commands share."""

from __future__ import annotations

import functools
import math
import re
from pathlib import Path
from typing import Any, Callable, Sequence, TypeVar

import click

from governor.base import places
from governor.base.errors import InputError
from governor.base.names import BOARD_NAMES, check_name
from governor.model.plan import (
    HIGHEST_PERCENTILE,
    HIGHEST_RATE,
    LEAST_LIMIT_W,
    LONGEST_MS,
    LOWEST_PERCENTILE,
    LOWEST_RATE,
    MOST_LIMIT_W,
    SHORTEST_MS,
    WIDEST_MARGIN_PERCENT,
)

Command = TypeVar("Command", bound=Callable[..., Any])

_UNITS_MS = {"us": 1e-3, "µs": 1e-3, "μs": 1e-3, "ms": 1.0, "s": 1e3, "min": 6e4}
_RATE_UNITS = ("fps", "hz", "/s", "tps", "tok/s", "tokens/s")
_UNITS_W = {"": 1.0, "w": 1.0, "mw": 1e-3}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\S*)\s*")


def parse_duration_ms(text: str) -> float:
    """Raises click.BadParameter, so use it as an option's type."""
    match = _QUANTITY.fullmatch(str(text).lower())
    if match and not match[2]:
        raise click.BadParameter(f"{match[1]} has no unit. Write {match[1]}ms or {match[1]}s.")
    if match and match[2] in _RATE_UNITS:
        return 1000 / parse_rate(text)
    if not match or match[2] not in _UNITS_MS:
        raise click.BadParameter(f"{text!a} is not a duration. Write it like 250ms, 0.25s or 30fps.")
    duration_ms = round(float(match[1]) * _UNITS_MS[match[2]], 9)
    if not SHORTEST_MS <= duration_ms <= LONGEST_MS:
        raise click.BadParameter(f"{text} is out of range. Give a duration between 1us and a day, like 250ms.")
    return duration_ms


def parse_rate(text: str) -> float:
    match = _QUANTITY.fullmatch(str(text).lower())
    if not match or match[2] not in ("", *_RATE_UNITS) or not LOWEST_RATE <= float(match[1]) <= HIGHEST_RATE:
        raise click.BadParameter(f"{text!a} is not a rate. Give how many there are a second, like 30 or 29.97.")
    return float(match[1])


def parse_power_w(text: str) -> float:
    match = _QUANTITY.fullmatch(str(text).lower())
    power_w = float(match[1]) * _UNITS_W.get(match[2], math.nan) if match else math.nan
    if not LEAST_LIMIT_W <= power_w <= MOST_LIMIT_W:
        limits = f"from {LEAST_LIMIT_W:g}W to {MOST_LIMIT_W:g}W"
        raise click.BadParameter(f"{text!a} is not a power {limits}. Write it like 7W or 7500mW.")
    return power_w


def number_between(low: float, high: float) -> Callable[[str], float]:
    """An option type like click.FloatRange, which lets NaN through."""

    def number(text: str) -> float:
        try:
            value = float(str(text).rstrip("%"))
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise click.BadParameter(f"{text!a} is not a number from {low:g} to {high:g}.")
        return value

    return number


def duration(flag: str, name: str, help: str, **settings: Any) -> Callable[[Command], Command]:
    return click.option(flag, name, type=parse_duration_ms, metavar="DURATION", help=help, **settings)


def _place(flag: str, name: str, default: Callable[[], Path], help: str) -> Callable[[Command], Command]:
    variable = "GOVERNOR_" + flag[2:].upper().replace("-", "_")
    path = click.Path(path_type=Path, readable=False)
    return click.option(flag, name, type=path, envvar=variable, show_envvar=True, default=default, help=help)


BOARD = click.Choice(BOARD_NAMES, case_sensitive=False)

socket = _place("--socket", "socket_path", places.socket_path, "The daemon's socket.")
state_dir = _place("--state-dir", "state_dir", places.state_dir, "Where profiles and the saved clock state are kept.")
sysfs_root = _place("--sysfs-root", "sysfs_root", lambda: Path("/"), "A prefix for /sys, /proc and /etc.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
model = click.option("--model", required=True, type=check_name, metavar="NAME", help="The model's name.")
board = click.option("--board", type=BOARD, help="Default: this board, or the only one with a profile of the model.")
deadline = duration("--deadline", "deadline_ms", "The longest an inference may take, like 250ms.", required=True)
period = duration("--period", "period_ms", "The time from one frame to the next; idle energy then counts too.")
policy = click.option("--policy", type=click.Choice(["auto", "lemma1"]), help="How to choose.  [default: auto]")
percentile = click.option(
    "--percentile",
    type=number_between(LOWEST_PERCENTILE, HIGHEST_PERCENTILE),
    metavar="P",
    help="Keep the deadline this often.  [default: 99]",
)
margin = click.option(
    "--margin",
    "margin_percent",
    type=number_between(0, WIDEST_MARGIN_PERCENT),
    metavar="PERCENT",
    help="A fixed margin on latency, instead of the one measured for the percentile.",
)
config = click.option(
    "--config",
    "config_path",
    type=click.Path(path_type=Path, readable=False),
    envvar="GOVERNOR_CONFIG",
    show_envvar=True,
    help="The config file.",
)


_GOAL = (
    duration("--deadline", "deadline_ms", "The longest a frame may take, like 250ms."),
    click.option("--fps", type=parse_rate, metavar="N", help="Frames a second: the period, and the deadline too."),
    click.option(
        "--tokens-per-second", "--tps", "tokens_per_s", type=parse_rate, metavar="N", help="The same for tokens."
    ),
    click.option("--power", "power_w", type=parse_power_w, metavar="WATTS", help="As fast as this allows, like 7W."),
    period,
    policy,
    percentile,
    margin,
)


def goal(function: Callable[..., None]) -> Callable[..., None]:
    """The options that describe a goal; their names are those of `set_deadline`'s parameters."""

    @functools.wraps(function)
    def checked(**arguments: Any) -> None:
        _check_goal(**arguments)
        function(**arguments)

    return with_options(checked, _GOAL)


def _check_goal(
    deadline_ms: object,
    fps: object,
    tokens_per_s: object,
    power_w: object,
    period_ms: object,
    policy: object,
    **_: object,
) -> None:
    if not (deadline_ms or fps or tokens_per_s or power_w):
        raise InputError("There is no goal.", "Give --fps 30, --deadline 250ms, --tokens-per-second 20 or --power 7W.")
    if sum(map(bool, (fps, tokens_per_s, period_ms))) > 1:
        raise InputError("--fps, --tokens-per-second and --period each give the rate.", "Keep one of them.")
    if power_w and (deadline_ms or fps or tokens_per_s or policy == "lemma1"):
        remedy = (
            "Leave out the deadline, rate or policy. To bound a deadline's power, set power_budget_w in the config."
        )
        raise InputError("--power is a goal of its own: as fast as that power allows.", remedy)


def with_options(command: Command, options: Sequence[Callable[[Any], Any]]) -> Command:
    """As if each were a decorator, listed in this order."""
    for option in reversed(options):
        command = option(command)
    return command
