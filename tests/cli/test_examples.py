"""Each command's --help ends with examples from governor/cli/examples.py, and those parse."""

import shlex

import click
import pytest

from governor.cli.examples import EXAMPLES
from governor.cli.main import cli


def paths(command=cli, path=()):
    yield path
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from paths(command.get_command(context, name), (*path, name))


@pytest.mark.parametrize("path", list(paths()), ids=" ".join)
def test_the_help_ends_with_examples_of_that_command_which_parse(governor, path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "yolo.onnx").touch()
    heading, *examples = governor(*path, "--help").stdout.split("\n\n")[-1].splitlines()
    assert heading.strip() in ("Example:", "Examples:"), "add one to governor/cli/examples.py"
    assert examples
    for example in examples:
        assert len(example) <= 80
        program, *args = shlex.split(example)
        assert (program, *args[: len(path)]) == ("governor", *path)
        command = cli
        while isinstance(command, click.Group):
            command, args = command.get_command(click.Context(command), args[0]), args[1:]
        command.make_context(command.name, args)


def test_no_example_outlives_its_command():
    assert set(EXAMPLES) <= {" ".join(path) or "governor" for path in paths()}
