"""Runs command lines in the governor at the path given first, and prints their results as JSON."""

import json
import shlex
import sys

from click.testing import CliRunner

import governor
from governor.cli.main import cli


def run(line):
    try:
        runner = CliRunner(mix_stderr=False)
    except TypeError:  # click 8.2 always keeps the streams apart
        runner = CliRunner()
    result = runner.invoke(cli, shlex.split(line), catch_exceptions=False)
    printed = {"json": json.loads(result.stdout)} if "--json" in line and result.stdout else {}
    return {"status": result.exit_code, "stdout": result.stdout, "stderr": result.stderr, **printed}


source, *lines = sys.argv[1:]
assert governor.__file__.startswith(source), f"{governor.__file__} is not the code under test"
print(json.dumps([run(line) for line in lines]))
