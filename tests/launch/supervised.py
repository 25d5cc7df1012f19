"""`governor run` without a daemon: python supervised.py LOG [probe options] -- PROGRAM. LOG gets what is found."""

import json
import os
import sys
from pathlib import Path

import click

from governor.cli import probe_options
from governor.launch.supervisor import exit_as, supervise


def command(log, *program, options=()):
    return [sys.executable, __file__, str(log), *options, "--", *map(str, program)]


def events(log, kind):
    lines = Path(log).read_text().split("\n")[:-1] if Path(log).exists() else []
    return [event for event in map(json.loads, lines) if event["kind"] == kind]


def print_accuracy(found, own_ms):
    """For docs/evidence/speed.md. No test asserts it, since a busy machine gets between two readings of a clock."""
    errors_ms = [abs(each["latency_ms"] - ms) for each, ms in zip(found, own_ms)]
    close = sum(error_ms <= max(0.02 * ms, 0.2) for error_ms, ms in zip(errors_ms, own_ms))
    print(f"Median error {sorted(errors_ms)[len(found) // 2]:.2f} ms; {close} of {len(found)} within 2% or 0.2 ms.")


class Log:
    def __init__(self, path):
        self._fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND)

    def write(self, kind, **fields):
        os.write(self._fd, json.dumps({"kind": kind, **fields}).encode() + b"\n")

    def found(self, source):
        self.write("found", **source._asdict())

    def sighted(self, sighting):
        self.write(type(sighting).__name__.lower(), **sighting._asdict())

    def missed_some(self):
        self.write("missed")

    def found_nothing(self):
        self.write("nothing")

    def tick(self):
        pass

    def take_remarks(self):
        return []


@click.command()
@probe_options.options
@click.argument("log")
@click.argument("program", nargs=-1)
def main(log, program, probes):
    exit_as(supervise(program, probes, Log(log)))


if __name__ == "__main__":
    main()
