"""Options and value types that several commands share."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any, Callable, Sequence, TypeVar

import click

from governor.base import places
from governor.base.names import BOARD_NAMES, check_name
from governor.model.plan import HIGHEST_PERCENTILE, LONGEST_MS, LOWEST_PERCENTILE, SHORTEST_MS, WIDEST_MARGIN_PERCENT

Command = TypeVar("Command", bound=Callable[..., Any])

_UNITS_MS = {"us": 1e-3, "µs": 1e-3, "μs": 1e-3, "ms": 1.0, "s": 1e3, "min": 6e4}
_DURATION = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\S*)\s*")


def parse_duration_ms(text: str) -> float:
    """Raises click.BadParameter, so use it as an option's type."""
    match = _DURATION.fullmatch(str(text).lower())
    if match and not match[2]:
        raise click.BadParameter(f"{match[1]} has no unit. Write {match[1]}ms or {match[1]}s.")
    if not match or match[2] not in _UNITS_MS:
        raise click.BadParameter(f"{text!a} is not a duration. Write it like 250ms or 0.25s.")
    duration_ms = round(float(match[1]) * _UNITS_MS[match[2]], 9)
    if not SHORTEST_MS <= duration_ms <= LONGEST_MS:
        raise click.BadParameter(f"{text} is out of range. Give a duration between 1us and a day, like 250ms.")
    return duration_ms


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


def goal(command: Command) -> Command:
    """The options that describe a deadline; their names are those of `set_deadline`'s parameters."""
    return with_options(command, (model, deadline, period, policy, percentile, margin))


def with_options(command: Command, options: Sequence[Callable[[Any], Any]]) -> Command:
    """As if each were a decorator, listed in this order."""
    for option in reversed(options):
        command = option(command)
    return command
