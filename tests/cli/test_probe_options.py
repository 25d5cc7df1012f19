import click
import pytest
from click.testing import CliRunner

from governor.base.errors import InputError
from governor.cli import probe_options
from governor.probes.printed import words
from governor.probes.probes import ProbeChoice


def parse(arguments):
    chosen = []
    command = click.command()(probe_options.options(lambda probes: chosen.append(probes)))
    result = CliRunner().invoke(command, arguments.split(), catch_exceptions=False)
    return chosen[0] if chosen else result.output


def test_every_unit_that_can_be_read_can_be_named():
    assert probe_options.UNITS == words.UNITS


def test_options_become_one_choice():
    assert parse("") == ProbeChoice()
    assert parse("--probe ROS2 --topic cam/boxes") == ProbeChoice("ros2", topic="/cam/boxes")


@pytest.mark.parametrize(
    ("arguments", "told"),
    [("--probe x", "gstreamer"), ("--topic a//b", "ros2 topic list"), ("--latency-pattern x", "no group")],
)
def test_a_bad_value_gets_its_remedy(arguments, told):
    assert told in parse(arguments)


@pytest.mark.parametrize(
    "arguments", ["--probe none --topic a", "--probe ros2 --latency-unit s", "--topic a --latency-pattern (.)"]
)
def test_options_for_different_probes_are_refused(arguments):
    with pytest.raises(InputError, match="Leave out"):
        parse(arguments)
