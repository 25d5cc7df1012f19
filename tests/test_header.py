"""governor.h, against a real daemon and against a socket that never answers."""

import json
import os
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from governor.base.connection import call
from tests.processes import stop, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("g++"), reason="g++ is not installed")]
TESTS = Path(__file__).resolve().parent
STRICT = f"-I{TESTS.parent / 'include'}", "-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-pedantic", "-Werror"
NOT_HELD, HELD, INFEASIBLE = range(3)


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    path = tmp_path_factory.mktemp("header") / "driver"
    subprocess.run(["gcc", "-std=c99", "-O2", *STRICT, TESTS / "header_driver.c", "-pthread", "-o", path], check=True)
    return path


@pytest.fixture
def start(driver, spawn):
    def start(**options):
        process = spawn(driver, stdin=-1, stdout=-1, stderr=-1, text=True, bufsize=1, **options)

        def do(line):
            print(line, file=process.stdin)
            return int(process.stdout.readline())

        do.process, do.warnings = process, lambda: process.communicate()[1].splitlines()
        return do

    return start


@pytest.fixture
def mute(socket_path):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(socket_path))
        listener.listen()
        yield listener


def counts(socket_path):
    return [(hold["reports"], hold["abandoned"]) for hold in call(socket_path, "status")["holds"]]


def test_a_hold_through_threads_a_fork_and_two_daemons(start, start_daemon, socket_path):
    do = start()
    assert (do("open resnet152 320"), do("frames 3")) == (NOT_HELD, NOT_HELD)
    daemon = start_daemon("--sim", "tx1")
    wait_until(lambda: do("frames 1") != NOT_HELD)
    stop(daemon)
    wait_until(lambda: do("frames 1") == NOT_HELD)
    start_daemon("--sim", "tx1")
    wait_until(lambda: do("wait 0") != NOT_HELD)
    do("threads 20"), do("fork 20"), do("frames 1")
    wait_until(lambda: counts(socket_path) == [(101, 0)])
    do("close"), do("frames 1")
    wait_until(lambda: counts(socket_path) == [])
    assert sum("until a daemon runs" in line for line in do.warnings()) in (1, 2)
    assert do.process.returncode == 0


def test_the_daemons_answers(start, start_daemon, socket_path):
    start_daemon("--sim", "tx1")
    do = start()
    for line, state in [
        ("open unheard-of 320", NOT_HELD),
        ("goal resnet152 1", INFEASIBLE),
        ('goal a"b 320', NOT_HELD),
        ("goal resnet152 nan", NOT_HELD),
        ("goal resnet152 320.5 500", HELD),
    ]:
        do(line)
        assert do("wait 60000") == state, line
    [hold] = call(socket_path, "status")["holds"]
    assert (hold["deadline_ms"], hold["period_ms"]) == (320.5, 500)
    refusal, unkept = do.warnings()
    assert "unheard-of" in refusal
    assert "cannot be kept" in unkept


def test_numbers_are_right_in_a_locale_with_a_decimal_comma(start, mute, tmp_path):
    (tmp_path / "comma.def").write_text(
        'LC_NUMERIC\ndecimal_point ","\nthousands_sep "."\ngrouping 3\nEND LC_NUMERIC\n'
    )
    subprocess.run(["localedef", "-c", "-i", tmp_path / "comma.def", tmp_path / "comma"], capture_output=True)
    environment = {"GOVERNOR_SOCKET": os.environ["GOVERNOR_SOCKET"], "LOCPATH": str(tmp_path), "LC_NUMERIC": "comma"}
    if subprocess.check_output(["/usr/bin/printf", "%.1f", "1"], env=environment) != b"1,0":
        pytest.skip("localedef could not make a locale")
    do = start(env=environment)
    for line in ("open m 1.5 2.5 29.97 20.5 7.25 1", "report - 1234.5 2.5", "report - nan 1", "report - 3 -1", "close"):
        do(line)
    with mute.accept()[0] as connection, connection.makefile() as lines:
        assert [json.loads(line)["params"] for line in lines] == [
            {
                "model": "m",
                "learn": True,
                "deadline_ms": 1.5,
                "period_ms": 2.5,
                "fps": 29.97,
                "tokens_per_s": 20.5,
                "power_w": 7.25,
            },
            {"latency_ms": 1234.5, "work": 2.5},
            {"latency_ms": 3},
        ]


def test_neither_a_frozen_daemon_nor_a_vanished_one_stops_a_frame(start, mute):
    do = start()
    do.process.stderr.close()
    do("open m 10"), do("threads 10000"), do("goal m 20"), do("wait 10")
    with mute.accept()[0] as connection:
        assert len([json.loads(line) for line in connection.recv(2**24).splitlines()]) > 100
    mute.close()
    assert (do("frames 10"), do("wait 0"), do("report - 0 1")) == (NOT_HELD,) * 3


@pytest.mark.parametrize("standard", ["c++11", "c++20"])
def test_a_scope_that_throws_abandons_its_frame(mute, tmp_path, standard):
    source = """#include <governor.h>
        int main() {
            governor::Hold hold(governor_goal_for("m"));
            try { governor::Frame frame(hold); throw 1; } catch (int) { governor::Frame frame(hold); }
        }"""
    build = ["g++", f"-std={standard}", *STRICT, "-xc++", "-", "-o", tmp_path / "scope"]
    subprocess.run(build, input=source, text=True, check=True)
    subprocess.run([tmp_path / "scope"], check=True)
    with mute.accept()[0] as connection, connection.makefile() as lines:
        reports = [each["params"] for each in map(json.loads, lines) if each["method"] == "report"]
    assert [report.get("abandoned") for report in reports] == [True, None]


def test_the_guides_example_compiles():
    example = (TESTS.parent / "docs/guides/your-own-code.md").read_text().split("```cpp")[1].split("```")[0]
    source = "bool next_picture(); void infer_and_wait();" + example
    subprocess.run(["g++", "-fsyntax-only", *STRICT, "-xc++", "-"], input=source, text=True, check=True)
